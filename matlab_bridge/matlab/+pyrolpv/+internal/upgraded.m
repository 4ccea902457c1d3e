function m = upgraded(m)
    % UPGRADED  An older file with the later fields, at values that leave it working as it did.
    %   Each function calls this, since its argument may come from a bare load.
    is_old = m.format_version < 4;
    if m.format_version == 1 || ~isfield(m, 'form')
        if is_old
            m = without_parameters(m);
        end
        return
    end
    for part = {'model', 'velocity'}
        if isfield(m, part{1})
            m.(part{1}) = pyrolpv.internal.upgraded(m.(part{1}));
        end
    end
    if ~is_old
        return
    elseif any(strcmp(m.form, {'observer', 'controller'}))
        m = of_loop(m);
        return
    elseif strcmp(m.form, 'continuous')
        m = without_parameters(m);
    end
    [m.along, m.along_range, m.along_map, m.trim_map] = deal(cell(0, 1), zeros(0, 2), [], []);
    m.bode_error = [];
end

function m = without_parameters(m)
    m.parameter_names = cell(0, 1);
    m.parameter_range = zeros(0, 2);
    m.parameter_offset = zeros(0, 1);
    m.parameter_terms = zeros(m.n_z + m.n_y, 0, m.n_p + 1);
end

function m = of_loop(m)
    is_controller = isfield(m, 'K') && isfield(m, 'velocity');
    if m.format_version == 2
        [m.load_noise, m.y_spread] = deal(zeros(m.model.n_u, 1), Inf(m.model.n_y, 1));
        if is_controller
            m.F = zeros(size(m.K, 1), 2 * m.velocity.n_y + m.model.n_u, size(m.K, 3));
            [m.disturbances, m.looks_ahead] = deal(cell(0, 1), 0);
        end
    end
    if is_controller
        m.rate_limits = [-Inf(m.model.n_u, 1), Inf(m.model.n_u, 1)];
    end
end
