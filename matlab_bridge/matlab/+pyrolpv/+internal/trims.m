function [x, u, y] = trims(form, values)
    % TRIMS  A form's state, inputs and outputs at rest, at the column VALUES of its named signals.
    %   As in as_plant, the state stands in for missing outputs, and a missing input is zero.
    values = pyrolpv.internal.clipped(values, form.along_range);
    rest = pyrolpv.internal.network(form.trim_map, values);
    x = rest(1:form.n_z, 1);
    u = [rest(form.n_z + (1:form.n_u), 1); zeros(double(form.n_u == 0), 1)];
    y = rest(form.n_z + form.n_u + 1:end, 1);
    if isempty(y)
        y = x;
    end
end
