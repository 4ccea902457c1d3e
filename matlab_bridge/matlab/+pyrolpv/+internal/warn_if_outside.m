function warn_if_outside(m, rows)
    % WARN_IF_OUTSIDE  Warn of the fitted model's parameters, a column each, beyond its data.
    if isempty(rows)
        return
    end
    for i = find(pyrolpv.internal.outside(m.parameter_range, rows))
        warning('pyrolpv:beyondData', ...
                ['The parameter %s is outside the range of the training data, %.6g to %.6g, ', ...
                 'where the model cannot be trusted.'], ...
                m.parameter_names{i}, m.parameter_range(i, :));
    end
end
