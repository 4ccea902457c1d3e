function [u, loop] = loop_step(c, loop, reference, y, varargin)
    % LOOP_STEP  One sample of a controller, which schedules itself through its observer.
    %   [u, loop] = pyrolpv.loop_step(c, loop, reference, y) takes a reference for each tracked
    %   output, which are the first of c.velocity.y_names, and all the model's outputs. Hold the
    %   column u until the next sample. It is always finite and within c.limits and c.rate_limits:
    %   for a NaN or an outlier in y, the estimate stands in.
    %
    %   [u, loop] = pyrolpv.loop_step(c, loop, reference, y, disturbances) also takes the present
    %   values of c.disturbances. They come back in their places in u. For a NaN the last one holds.
    %
    %   Options follow as names and values:
    %     'parameters'  The present value of each operating parameter, as in struct('mass', 2.5).
    %                   For a NaN the last one holds.
    %     'applied'     The inputs that really acted since the last step, if an actuator or an
    %                   operator may have departed from u. The loop goes on from them. A NaN means
    %                   as given, and the entries of disturbances are ignored.
    %
    %   See also pyrolpv.loop_start, pyrolpv.observe.
    narginchk(4, 9);
    c = pyrolpv.internal.check_kind(c, {'controller'});
    if ~isfield(loop, 'tracked') || nargout < 2
        error('pyrolpv:argument', ...
              'Take loop from pyrolpv.loop_start, and keep it: [u, loop] = pyrolpv.loop_step(...).');
    end
    [disturbances, options] = pyrolpv.internal.leading(varargin, {'parameters', 'applied'});
    n_e = numel(loop.tracked);
    reference = pyrolpv.internal.one_sample('reference', reference, n_e);
    y = sample_with_gaps('y', y, c.model.n_y);
    w = parameters(c.model, loop, options);
    if isfield(options, 'applied') && ~isempty(options.applied)
        loop = told(c, loop, sample_with_gaps('applied', options.applied, c.model.n_u));
    end
    u = inputs(c, loop, disturbances);
    loop.given = [u; w];
    [loop, expected, y] = observed(c, loop, y);

    % A load can bias the estimate, so its last miss is added in a gap.
    lost = isnan(y);
    loop.surprise(~lost) = y(~lost) - expected(~lost);
    y(lost) = expected(lost) + loop.surprise(lost);
    errors = reference - y(1:n_e);
    signals = [errors; y - loop.seen; loop.change + (u - loop.u)];
    out = pyrolpv.internal.affine(c.K, loop.p) * loop.state + ...
          pyrolpv.internal.affine(c.F, loop.p) * signals;
    n = numel(out) - numel(u);
    change = loop.change + c.smoothing * (out(n + 1:end) - loop.change);
    [loop.u, s, change, is_limited] = moved(c, u, out(1:n, 1), change);
    share = 1;
    if is_limited
        share = kept_share(c.K(1:n, n + 1:end, 1), loop.reference - y(1:n_e), errors);
    end
    loop.reference = reference;
    loop.change = share * change;
    loop.state = [share * s; errors];
    if all(isfinite([loop.state; loop.change; y]))
        loop.seen = y;
    else
        [loop.u, loop.change, loop.state] = deal(u, zeros(size(u)), zeros(size(loop.state)));
        loop.surprise(:) = 0;
    end
end

function [next, s, change, is_limited] = moved(c, u, s, change)
    % The input that follows u, and the state and the change after the limits.
    slewed = u + pyrolpv.internal.clipped(change, c.model.dt * c.rate_limits);
    next = pyrolpv.internal.clipped(slewed, c.limits);
    % The controller's state is an estimate of the plant's, so it is told what was cut off.
    cut = next - (u + change);
    [s, change, is_limited] = deal(s + c.correction * cut, change + cut, any(cut));
end

function loop = told(c, loop, applied)
    % Amend the last step and the observer's prediction for the inputs that really acted.
    [m, n, n_u] = deal(c.model, size(c.correction, 1), c.model.n_u);
    miss = applied - loop.given(1:n_u);
    miss(isnan(miss)) = 0;
    miss(loop.disturbed) = 0;
    if ~any(miss)
        return
    end
    last = with_loads(loop.given, loop.tracker.load);
    [~, before] = pyrolpv.internal.jacobian(m, loop.tracker.z, last);
    [~, after] = pyrolpv.internal.jacobian(m, loop.tracker.z, with_loads(last, miss));
    more = pyrolpv.internal.affine(c.K(:, 1:n, :), loop.p) * c.correction * miss + ...
           pyrolpv.internal.affine(c.F(:, end - n_u + 1:end, :), loop.p) * miss;
    % The remembered change may be only a share of the planned one: see kept_share.
    planned = loop.u - loop.given(1:n_u);
    change = planned + miss + c.smoothing * (more(n + 1:end) - miss);
    if all(isfinite([after; more]))
        loop.tracker.z = loop.tracker.z + (after(1:m.n_z) - before(1:m.n_z));
        [loop.u, loop.state(1:n, 1), change] = ...
            moved(c, loop.given(1:n_u) + miss, loop.state(1:n, 1) + more(1:n, 1), change);
        loop.change = loop.change + (change - planned);
    end
end

function given = with_loads(given, loads)
    given(1:numel(loads)) = given(1:numel(loads)) + loads;
end

function w = parameters(m, loop, options)
    last = loop.given(m.n_u + 1:end, 1);
    if ~isfield(options, 'parameters')
        options.parameters = [];
    end
    w = pyrolpv.internal.by_name('parameter', options.parameters, m.parameter_names, 1, ...
                                 @pyrolpv.internal.with_gaps)';
    if ~isempty(w)
        w(isnan(w)) = last(isnan(w));
        % Only the sample at which a parameter leaves the data warns, and not each one after it.
        news = w';
        news(pyrolpv.internal.outside(m.parameter_range, last')) = NaN;
        pyrolpv.internal.warn_if_outside(m, news);
    end
end

function values = sample_with_gaps(name, values, count)
    values = pyrolpv.internal.with_gaps(name, values, count)';
    if size(values, 2) ~= 1
        error('pyrolpv:argument', '%s must be one sample of %d values.', name, count);
    end
end

function u = inputs(c, loop, disturbances)
    u = loop.u;
    if isempty(loop.disturbed) && ~isempty(disturbances)
        error('pyrolpv:argument', 'This controller takes no disturbances.');
    elseif ~isempty(loop.disturbed) && isempty(disturbances)
        error('pyrolpv:argument', 'Give disturbances, the values of %s.', ...
              strjoin(c.disturbances(:)', ', '));
    elseif ~isempty(loop.disturbed)
        given = sample_with_gaps('disturbances', disturbances, numel(loop.disturbed));
        u(loop.disturbed(~isnan(given))) = given(~isnan(given));
    end
end

function [loop, expected, y] = observed(c, loop, y)
    % Move the observer and p, and give the form's outputs as expected and as believed.
    [m, form] = deal(c.model, c.velocity);
    [z, tracker, expected, J, wild] = pyrolpv.internal.filtered(c, loop.tracker, loop.given, y);
    pyrolpv.internal.warn_if_wild(m, wild);
    pyrolpv.internal.warn_if_astray(m, z);
    given = with_loads(loop.given, tracker.load);
    if c.looks_ahead
        z = tracker.z;
    end
    if ~isempty(loop.along)
        p = pyrolpv.internal.p_along(form, pyrolpv.internal.signal_values(m, loop.along, z, given));
    else
        if c.looks_ahead
            J = pyrolpv.internal.jacobian(m, z, given);
        end
        J = J([(1:m.n_z)'; m.n_z + loop.sensed], :);
        p = reshape(form.p_weights, numel(J), form.n_p)' * J(:) + form.p_offset;
    end
    if ~all(isfinite([tracker.z; tracker.load; tracker.covariance(:); tracker.usual]))
        tracker = pyrolpv.internal.new_tracker(c);
    elseif all(isfinite(p))
        loop.p = pyrolpv.internal.clipped(p, form.p_range);
    end
    y(wild) = NaN;
    [loop.tracker, expected, y] = deal(tracker, expected(loop.sensed), y(loop.sensed));
end

function share = kept_share(gains, before, after)
    % What is left of the error after a new reference. The limit cut off the answer to the rest,
    % so taking that answer back would kick u.
    weights = sum(gains .^ 2, 1);
    [whole, kept, share] = deal(weights * (before .* before), weights * (before .* after), 1);
    if kept < whole
        share = max(kept, 0) / whole;
    end
end
