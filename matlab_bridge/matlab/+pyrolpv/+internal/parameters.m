function rows = parameters(m, options, counts)
    % PARAMETERS  The fitted model's operating parameters from OPTIONS, with COUNTS as in by_name.
    given = [];
    if isfield(options, 'parameters')
        given = options.parameters;
    end
    rows = pyrolpv.internal.by_name('parameter', given, m.parameter_names, counts);
    pyrolpv.internal.warn_if_outside(m, rows);
end
