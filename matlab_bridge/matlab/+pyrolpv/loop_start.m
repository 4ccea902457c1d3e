function loop = loop_start(c, u, y, varargin)
    % LOOP_START  Let a controller take over a resting plant, without a jump.
    %   loop = pyrolpv.loop_start(c, u, y) takes a saved controller, and all the model's inputs and
    %   outputs at which the plant rests. Pass loop to pyrolpv.loop_step.
    %   pyrolpv.loop_start(c, u, y, 'parameters', struct('mass', 2.5)) gives the value of each
    %   operating parameter.
    %
    %   See also pyrolpv.loop_step, pyrolpv.load_model.
    narginchk(3, 5);
    c = pyrolpv.internal.check_kind(c, {'controller'});
    u = pyrolpv.internal.one_sample('u', u, c.model.n_u);
    y = pyrolpv.internal.one_sample('y', y, c.model.n_y);
    if any(u < c.limits(:, 1) | u > c.limits(:, 2))
        error('pyrolpv:argument', 'u is outside the limits, so taking over would be a jump.');
    end
    options = pyrolpv.internal.options(varargin, {'parameters'});
    given = [u; pyrolpv.internal.parameters(c.model, options, 1)'];
    settling = 200;
    % A sample that is skipped while the filter settles is no news. If that lasts, loop_step warns.
    [z, tracker] = deal(zeros(c.model.n_z, settling), pyrolpv.internal.new_tracker(c));
    for k = 1:settling
        [z(:, k), tracker] = pyrolpv.internal.filtered(c, tracker, given, y);
    end
    pyrolpv.internal.warn_if_astray(c.model, z);
    [~, sensed] = ismember(c.velocity.y_names(:), c.model.y_names);
    disturbed = cellfun(@(name) find(strcmp(name, c.model.u_names)), c.disturbances(:));
    tracked = sensed(1:size(c.K, 2) - size(c.correction, 1));
    loop = struct('tracker', tracker, 'u', u, 'p', mean(c.velocity.p_range, 2), ...
                  'change', 0 * u, 'state', zeros(size(c.K, 2), 1), 'tracked', tracked, ...
                  'sensed', sensed, 'disturbed', disturbed, 'reference', y(tracked), ...
                  'seen', y(sensed), 'surprise', zeros(size(sensed)), 'given', given, 'along', []);
    if pyrolpv.internal.is_along(c.velocity)
        loop.along = pyrolpv.internal.located(c.model, c.velocity.along);
    end
end
