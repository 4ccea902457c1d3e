function m = upgraded(m)
    % UPGRADED  A file of version 2 with the later fields, at values that leave it working as it did.
    if m.format_version ~= 2
        return
    end
    [m.load_noise, m.y_spread] = deal(zeros(m.model.n_u, 1), Inf(m.model.n_y, 1));
    if isfield(m, 'K') && isfield(m, 'velocity')
        m.F = zeros(size(m.K, 1), 2 * m.velocity.n_y + m.model.n_u, size(m.K, 3));
        [m.disturbances, m.looks_ahead] = deal(cell(0, 1), 0);
    end
end
