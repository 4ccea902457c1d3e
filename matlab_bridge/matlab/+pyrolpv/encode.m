function z = encode(m, x)
    % ENCODE  From the full state to the reduced state.
    %   z = pyrolpv.encode(m, x) takes N x n_x and gives N x n_z. One sample as a column gives
    %   a column.
    %
    %   With lags the rows are successive samples, at rest before the first. A model that was
    %   fitted without x takes its extended state, [y(k-1), ..., y(k-lags), u(k-1), ..., u(k-lags)],
    %   in which each u has any operating parameters behind the inputs.
    %
    %   See also pyrolpv.decode, pyrolpv.simulate.
    narginchk(2, 2);
    m = pyrolpv.internal.check_model(m);
    n_s = size(m.Q, 1);
    if m.from_past
        [s, was_column] = pyrolpv.internal.as_rows('x', x, n_s);
    else
        [x, was_column] = pyrolpv.internal.as_rows('x', x, m.n_x);
        s = zeros(size(x, 1), n_s);
        for lag = 0:m.lags - 1
            s(:, lag * m.n_x + (1:m.n_x)) = x(max((1:size(x, 1)) - lag, 1), :);
        end
    end
    z = pyrolpv.internal.project(m, s');
    if ~was_column
        z = z';
    end
end
