function x = decode(m, z)
    % DECODE  From the reduced state to the full state.
    %   x = pyrolpv.decode(m, z) takes N x n_z and gives N x n_x. One sample as a column gives
    %   a column. x has the data's own columns, even with lags. A model that was fitted without
    %   x gives its extended state.
    %
    %   See also pyrolpv.encode, pyrolpv.simulate.
    narginchk(2, 2);
    m = pyrolpv.internal.check_model(m);
    [z, was_column] = pyrolpv.internal.as_rows('z', z, m.n_z);
    x = pyrolpv.internal.lift(m, z');
    if ~was_column
        x = x';
    end
end
