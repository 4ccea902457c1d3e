function [z, warned, w] = initial_state(m, given, N)
    % INITIAL_STATE  z(0) as a column, from whichever of x0, past and z0 is a field of GIVEN.
    %   W has the parameters for a run of N samples, which may be 0.
    [warned, w] = deal(false, []);
    if sum(isfield(given, {'x0', 'past', 'z0'})) > 1
        error('pyrolpv:argument', 'Give only one of x0, past and z0.');
    elseif ~isfield(given, 'past') && (N > 0 || isfield(given, 'parameters'))
        w = pyrolpv.internal.parameters(m, given, N(N > 0));
    end
    if isfield(given, 'z0')
        z = pyrolpv.internal.one_sample('z0', given.z0, m.n_z);
    elseif isfield(given, 'past')
        [u, y] = checked_past(m, given.past);
        w = pyrolpv.internal.parameters(m, given, [size(y, 1) + N, N(N > 0)]);
        u = [u, w(1:size(y, 1), :)];
        w = w(size(y, 1) + 1:end, :);
        z = pyrolpv.internal.project(m, [newest_first(y, m.lags); newest_first(u, m.lags)]);
    elseif isfield(given, 'x0')
        z = pyrolpv.internal.project(m, full_state(m, given.x0));
    else
        z = pyrolpv.internal.project(m, zeros(size(m.x_offset)));
        warned = warn_if_far(m, z);
    end
end

function is_far = warn_if_far(m, z)
    distance = max(abs(z - mean(m.z_range, 2)) ./ pyrolpv.internal.spread(m.z_range));
    is_far = distance > 2;
    if is_far
        warning('pyrolpv:beyondData', ...
                ['No start was given, so the full state is zero, %.3g times as far out as the ', ...
                 'training data. Give x0 or ''past'' from where the plant really is.'], distance);
    end
end

function s = full_state(m, x0)
    n_s = size(m.Q, 1);
    if m.from_past && numel(x0) ~= n_s
        error('pyrolpv:argument', ...
              ['This model was fitted without x: give ''past'', {u_past, y_past}, ', ...
               'or as x0 its extended state of %d values.'], n_s);
    elseif m.from_past || m.lags == 1
        s = pyrolpv.internal.one_sample('x0', x0, n_s);
        return
    end
    rows = pyrolpv.internal.as_rows('x0', x0, m.n_x);
    if size(rows, 1) == 1
        rows = repmat(rows, m.lags, 1);
    elseif size(rows, 1) ~= m.lags
        error('pyrolpv:argument', ...
              ['x0 has %d rows. Give one, for a start at rest, or the latest %d states, ', ...
               'oldest first.'], size(rows, 1), m.lags);
    end
    s = newest_first(rows, m.lags);
end

function [u, y] = checked_past(m, past)
    if ~m.from_past
        error('pyrolpv:argument', 'This model was fitted with x: start it with x0, not with past.');
    elseif ~iscell(past) || numel(past) ~= 2
        error('pyrolpv:argument', 'past must be a cell of two arrays, {u_past, y_past}.');
    end
    y = pyrolpv.internal.as_rows('y_past', past{2}, m.n_y);
    u = pyrolpv.internal.as_rows('u_past', past{1}, m.n_u);
    if m.n_u == 0
        u = zeros(size(y, 1), 0);
    end
    if size(u, 1) ~= size(y, 1) || size(y, 1) < m.lags
        error('pyrolpv:argument', ...
              ['u_past has %d rows and y_past has %d, but they need the same number, ', ...
               'at least %d.'], size(u, 1), size(y, 1), m.lags);
    end
end

function s = newest_first(rows, lags)
    s = reshape(rows(end:-1:end - lags + 1, :)', [], 1);
end
