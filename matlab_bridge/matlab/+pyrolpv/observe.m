function [z, tracker, loads] = observe(o, u, y, varargin)
    % OBSERVE  Estimate the reduced state from inputs and measured outputs.
    %   z = pyrolpv.observe(o, u, y) runs the extended Kalman filter o, which is a saved observer
    %   or controller. u, y and z have a row a sample, and one sample as a column gives a column.
    %   It needs no initial state. A NaN or an infinity in y is skipped, and so is an outlier.
    %
    %   [z, tracker] = pyrolpv.observe(o, u, y, tracker) goes on from an earlier call, as in a
    %   loop; start with []. tracker has z and its covariance, as predicted for the next sample.
    %   [z, tracker, loads] = pyrolpv.observe(...) also gives what it finds to add to each input,
    %   if it estimates loads.
    %   pyrolpv.observe(..., 'parameters', struct('mass', 2.5)) gives each operating parameter
    %   a value, or one for each sample.
    %
    %   See also pyrolpv.decode, pyrolpv.schedule, pyrolpv.loop_step.
    narginchk(3, 6);
    o = pyrolpv.internal.check_kind(o, {'observer', 'controller'});
    [tracker, given] = pyrolpv.internal.leading(varargin, {'parameters'});
    m = o.model;
    [y, was_column] = pyrolpv.internal.with_gaps('y', y, m.n_y);
    if m.n_u == 0 && isempty(u)
        u = zeros(size(y, 1), 0);
    end
    u = pyrolpv.internal.as_rows('u', u, m.n_u);
    if size(u, 1) ~= size(y, 1) || isempty(y)
        error('pyrolpv:argument', ...
              'u has %d rows and y has %d: they need the same number, at least one.', ...
              size(u, 1), size(y, 1));
    end
    exogenous = [u, pyrolpv.internal.parameters(m, given, size(u, 1))];
    fresh = pyrolpv.internal.new_tracker(o);
    if isempty(tracker)
        tracker = fresh;
    elseif ~isfield(tracker, 'covariance') || ~isequal(size(tracker.z), [m.n_z, 1])
        error('pyrolpv:argument', 'tracker must be [], or the second result of an earlier call.');
    end
    names = fieldnames(fresh);
    for i = find(~isfield(tracker, names'))
        tracker.(names{i}) = fresh.(names{i});
    end
    [z, loads, wild] = deal(zeros(m.n_z, size(y, 1)), zeros(size(u')), false(size(y')));
    for k = 1:size(y, 1)
        [z(:, k), tracker, ~, ~, wild(:, k)] = ...
            pyrolpv.internal.filtered(o, tracker, exogenous(k, :)', y(k, :)');
        loads(:, k) = tracker.load;
    end
    pyrolpv.internal.warn_if_wild(m, wild);
    pyrolpv.internal.warn_if_astray(m, z);
    if ~was_column
        [z, loads] = deal(z', loads');
    end
end
