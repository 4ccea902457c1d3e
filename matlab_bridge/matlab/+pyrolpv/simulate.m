function [y, z, p, x] = simulate(m, u, varargin)
    % SIMULATE  Self-scheduled free run.
    %   y = pyrolpv.simulate(m, u, x0) runs from the full state x0. u is N x n_u and y is
    %   N x n_y. For a model with lags, one row of x0 means at rest there, and m.lags rows
    %   are the latest states, oldest first. With no x0, or [], the full state is zero,
    %   and it warns (pyrolpv:beyondData) if that is far outside the training data.
    %
    %   [y, z, p, x] = pyrolpv.simulate(...) also gives the reduced state (N+1 x n_z), the
    %   scheduling (N x n_p) and the decoded state (N+1 x n_x).
    %
    %   pyrolpv.simulate(m, u, 'z0', z0) starts from a reduced state, to continue a run.
    %   pyrolpv.simulate(m, u, 'past', {u_past, y_past}) starts a model that was fitted
    %   without x, right after at least m.lags past samples.
    %   pyrolpv.simulate(m, [], x0, 'steps', N) runs a model that has no inputs.
    %
    %   pyrolpv.simulate(..., 'parameters', struct('mass', 2.5)) gives each of m.parameter_names
    %   a value, or a signal of N values. A cell such as {'air speed', v} takes any names. With
    %   'past', a signal may cover the past too; else it had its first value there.
    %
    %   A run that diverges warns (pyrolpv:diverged) and holds NaN from that step on. One
    %   whose state gets five times as far out as in training warns too (pyrolpv:beyondData).
    %
    %   See also pyrolpv.step, pyrolpv.encode, pyrolpv.decode.
    narginchk(2, Inf);
    m = pyrolpv.internal.check_model(m);
    if ~isempty(varargin) && ~ischar(varargin{1}) && ~isstring(varargin{1})
        varargin = [{'x0'}, varargin];
    end
    given = pyrolpv.internal.options(varargin, {'x0', 'past', 'z0', 'steps', 'parameters'});
    if isfield(given, 'x0') && isequal(given.x0, [])
        given = rmfield(given, 'x0');
    end
    u = inputs(m, u, given);
    N = size(u, 1);
    [state, warned, w] = pyrolpv.internal.initial_state(m, given, N);
    u = [u, w];

    y = NaN(N, m.n_y);
    z = NaN(N + 1, m.n_z);
    p = NaN(N, m.n_p);
    z(1, :) = state';
    limit = 1e6 * max(abs([m.z_range(:); state]));
    s = pyrolpv.step_parameters(m);
    for k = 1:N
        [state, output, scheduling] = pyrolpv.internal.advance(s, state, u(k, :)');
        y(k, :) = output';
        p(k, :) = scheduling';
        if ~all(abs(state) <= limit)
            warning('pyrolpv:diverged', ...
                    ['The simulation diverged at step %d and holds NaN from there. ', ...
                     'Check that u and the initial state are in the range and units of the ', ...
                     'training data.'], k);
            break
        end
        z(k + 1, :) = state';
    end
    if ~isnan(z(end, 1)) && ~warned
        warn_if_far(m, z);
    end
    if nargout > 3
        x = pyrolpv.internal.lift(m, z')';
    end
end

function warn_if_far(m, z)
    middle = mean(m.z_range, 2)';
    half = max(m.z_range(:, 2)' - middle);
    reach = max(max(abs(z - middle))) / half;
    if half > 0 && reach > 5
        warning('pyrolpv:beyondData', ...
                ['The simulated state went %.3g times as far out as the training data, where ', ...
                 'the model cannot be trusted. Check that u and the initial state are in the ', ...
                 'range and units of that data.'], reach);
    end
end

function u = inputs(m, u, given)
    if isfield(given, 'steps') && ~isempty(u)
        error('pyrolpv:argument', 'Give u or steps, not both: there is a step for each row of u.');
    elseif m.n_u > 0 && isempty(u)
        error('pyrolpv:argument', 'u is empty, but this model has inputs: give N x %d.', m.n_u);
    elseif isfield(given, 'steps')
        N = given.steps;
        if ~isnumeric(N) || ~isscalar(N) || ~isreal(N) || ~(N >= 1 && mod(N, 1) == 0)
            error('pyrolpv:argument', 'steps must be a whole number of at least 1.');
        end
        u = zeros(N, 0);
    elseif m.n_u == 0 && (~isempty(u) || size(u, 1) == 0)
        error('pyrolpv:argument', 'This model has no inputs: give [] for u, and ''steps'', N.');
    else
        [u, was_column] = pyrolpv.internal.as_rows('u', u, m.n_u);
        if was_column
            error('pyrolpv:argument', 'u is one column, but needs %d: a row is a sample.', m.n_u);
        end
    end
end
