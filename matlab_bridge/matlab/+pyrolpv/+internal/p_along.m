function p = p_along(form, values)
    % P_ALONG  A form's p at VALUES of its named signals, each with a column a sample.
    values = pyrolpv.internal.clipped(values, form.along_range);
    p = pyrolpv.internal.network(form.along_map, values);
end
