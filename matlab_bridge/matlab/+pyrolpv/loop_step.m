function [u, loop] = loop_step(c, loop, reference, y, disturbances)
    % LOOP_STEP  One sample of a controller, which schedules itself through its observer.
    %   [u, loop] = pyrolpv.loop_step(c, loop, reference, y) takes a reference for each tracked
    %   output, which are the first of c.velocity.y_names, and all the model's outputs. Hold the
    %   column u until the next sample. It is always finite and within c.limits: for a NaN or a wild
    %   value in y, the estimate stands in.
    %
    %   [u, loop] = pyrolpv.loop_step(c, loop, reference, y, disturbances) also takes the present
    %   values of c.disturbances. They come back in their places in u. For a NaN the last one holds.
    %
    %   See also pyrolpv.loop_start, pyrolpv.observe.
    narginchk(4, 5);
    pyrolpv.internal.check_kind(c, {'controller'});
    if ~isfield(loop, 'tracked') || nargout < 2
        error('pyrolpv:argument', ...
              'Take loop from pyrolpv.loop_start, and keep it: [u, loop] = pyrolpv.loop_step(...).');
    end
    if nargin < 5
        disturbances = [];
    end
    c = pyrolpv.internal.upgraded(c);
    n_e = numel(loop.tracked);
    reference = pyrolpv.internal.one_sample('reference', reference, n_e);
    y = sample_with_gaps('y', y, c.model.n_y);
    u = inputs(c, loop, disturbances);
    [loop, expected, y] = observed(c, loop, u, y);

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
    loop.u = min(max(u + change, c.limits(:, 1)), c.limits(:, 2));
    % The controller's state is an estimate of the plant's, so it is told what was cut off.
    cut = loop.u - (u + change);
    share = 1;
    if any(cut)
        share = kept_share(c.K(1:n, n + 1:end, 1), loop.reference - y(1:n_e), errors);
    end
    loop.reference = reference;
    loop.change = share * (change + cut);
    loop.state = [share * (out(1:n) + c.correction * cut); errors];
    if all(isfinite([loop.state; loop.change; y]))
        loop.seen = y;
    else
        [loop.u, loop.change, loop.state] = deal(u, zeros(size(u)), zeros(size(loop.state)));
        loop.surprise(:) = 0;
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

function [loop, expected, y] = observed(c, loop, u, y)
    % Move the observer and p, and give the form's outputs as expected and as believed.
    [m, form] = deal(c.model, c.velocity);
    [z, tracker, expected, J, wild] = pyrolpv.internal.filtered(c, loop.tracker, u, y);
    pyrolpv.internal.warn_if_wild(m, wild);
    pyrolpv.internal.warn_if_astray(m, z);
    if c.looks_ahead
        J = pyrolpv.internal.jacobian(m, tracker.z, u + tracker.load);
    end
    J = J([(1:m.n_z)'; m.n_z + loop.sensed], :);
    p = reshape(form.p_weights, numel(J), form.n_p)' * J(:) + form.p_offset;
    if ~all(isfinite([tracker.z; tracker.load; tracker.covariance(:); tracker.usual]))
        tracker = pyrolpv.internal.new_tracker(c);
    elseif all(isfinite(p))
        loop.p = min(max(p, form.p_range(:, 1)), form.p_range(:, 2));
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
