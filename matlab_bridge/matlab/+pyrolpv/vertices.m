function p = vertices(m, region)
    % VERTICES  The corners of the scheduling box m.p_range, or of a polytope round the data.
    %   p = pyrolpv.vertices(m) is 2^n_p x n_p, a corner a row. The first row has every lower
    %   bound, and the last variable changes fastest. pyrolpv.frozen(m, p(i, :)) is the model
    %   at corner i.
    %
    %   p = pyrolpv.vertices(form, 'data') gives those of a velocity form's polytope, which holds
    %   its p on the data and leaves out the box's empty corners. It has at most 3 n_p. A form
    %   that was saved without one gives its box.
    %
    %   See also pyrolpv.frozen.
    narginchk(1, 2);
    pyrolpv.internal.check_lpv(m);
    if nargin > 1 && strcmp(pyrolpv.internal.one_of('region', region, {'box', 'data'}), 'data')
        if ~isfield(m, 'p_weights')
            error('pyrolpv:argument', 'Only a velocity form has a polytope: make one in Python.');
        elseif isfield(m, 'p_vertices') && m.n_p > 0
            p = m.p_vertices;
            return
        end
    end
    if m.n_p > 20
        error('pyrolpv:argument', 'The box has 2^%d corners, too many to list.', m.n_p);
    end
    corner = (0:2^m.n_p - 1)';
    p = zeros(numel(corner), m.n_p);
    for i = 1:m.n_p
        p(:, i) = m.p_range(i, 1 + mod(floor(corner / 2^(m.n_p - i)), 2));
    end
end
