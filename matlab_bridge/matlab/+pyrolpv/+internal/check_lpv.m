function m = check_lpv(m)
    % CHECK_LPV  Refuse all but a model or a form of it, whose two copies of M agree.
    %   It comes back upgraded.
    if ~pyrolpv.internal.is_model(m)
        error('pyrolpv:argument', 'The first argument must be a model from pyrolpv.load_model.');
    elseif ~isfield(m, 'M') && isfield(m, 'form')
        error('pyrolpv:argument', 'This takes a model, not the %s: pass its field model.', m.form);
    end
    z = 1:m.n_z;
    u = m.n_z + (1:m.n_u);
    y = m.n_z + (1:m.n_y);
    names = 'ABCD';
    blocks = {m.M(z, z, :), m.M(z, u, :), m.M(y, z, :), m.M(y, u, :)};
    for i = 1:4
        copy = m.(names(i));
        if ~isequal(copy, blocks{i}) && ~(isempty(copy) && isempty(blocks{i}))
            error('pyrolpv:argument', ...
                  '%s differs from its block of M. Edit both, so that M = [A, B; C, D]', names(i));
        end
    end
    m = pyrolpv.internal.upgraded(m);
end
