function p = schedule(m, z, u)
    % SCHEDULE  The scheduling values of reduced states and inputs.
    %   p = pyrolpv.schedule(m, z, u) takes N x n_z and N x n_u and gives N x n_p. One sample
    %   of u is held for all of z, and one sample of z as a column gives a column.
    %   u may be left out if p does not depend on it.
    %
    %   See also pyrolpv.frozen, pyrolpv.encode.
    narginchk(2, 3);
    pyrolpv.internal.check_model(m);
    [z, was_column] = pyrolpv.internal.as_rows('z', z, m.n_z);
    if nargin < 3
        if m.n_p > 0 && any(any(m.scheduling_map.weights{1}(:, m.n_z + 1:end)))
            error('pyrolpv:argument', 'This model''s scheduling depends on its input: give u.');
        end
        u = m.u_offset';
    end
    u = pyrolpv.internal.as_rows('u', u, m.n_u);
    if size(u, 1) == 1
        u = repmat(u, size(z, 1), 1);
    elseif size(u, 1) ~= size(z, 1)
        error('pyrolpv:argument', 'z has %d rows and u has %d: they must match.', ...
              size(z, 1), size(u, 1));
    end
    p = pyrolpv.internal.network(m.scheduling_map, [z, u]');
    if ~was_column
        p = p';
    end
end
