function [sys, scheduling] = to_lpvss(m, varargin)
    % TO_LPVSS  The model as an lpvss of the Control System Toolbox (R2023a or later).
    %   [sys, scheduling] = pyrolpv.to_lpvss(m) keeps the offsets, the names and the sample
    %   time. The state is z, and the parameters are p1, p2, ... and then m.parameter_names. With
    %   the second output, a function of (k, z, u), lsim runs it self-scheduled:
    %
    %       t = (0:size(u, 1) - 1)' * m.dt;
    %       y = lsim(sys, u, t, pyrolpv.initial_state(m, x0), scheduling);
    %
    %   pyrolpv.to_lpvss(m, 'parameters', struct('mass', 2.5)) gives the second output the values
    %   at which it holds the operating parameters.
    %
    %   For a form along signals, the parameters are those signals and the offsets are the trims,
    %   so it takes and gives the data's own units. Beyond m.along_range it is the linear model of
    %   the edge. Start it from pyrolpv.initial_state(m, signals). Its second output reads the
    %   signals from the run, and takes constant states among 'parameters'. At a lower order, or
    %   after Tustin's method, any that is not an input or held must be an output of the form.
    %   It warns (pyrolpv:scheduling), or refuses, if the trims and the frozen models disagree so
    %   much that scheduling on the form's own signals would distort the run. That is when the gain
    %   of the loop through the trims is above 0.25, or from 1 on.
    %
    %   m may also be another velocity form, or a result of pyrolpv.to_continuous. The state of a
    %   velocity or a Tustin form is not z, so those have no second output: use pyrolpv.schedule.
    %
    %   A model without outputs has z for its output. One without inputs gets an input, and a
    %   linear one a parameter, that is called 'unused' and has no effect. The parameters' names
    %   are made into valid names.
    %
    %   See also pyrolpv.to_lpvcore, pyrolpv.initial_state, pyrolpv.selftest.
    narginchk(1, 3);
    m = pyrolpv.internal.check_lpv(m);
    given = pyrolpv.internal.options(varargin, {'parameters'});
    [plant, names, centre] = described(m);
    if nargout > 1 && pyrolpv.internal.is_along(m)
        scheduling = pyrolpv.internal.self_scheduling(m, plant, given);
    elseif nargout > 1
        scheduling = from_state(m, given);
    elseif isfield(given, 'parameters')
        error('pyrolpv:argument', ...
              '''parameters'' are for the second output. In the lpvss itself they stay free.');
    end
    if ~pyrolpv.internal.installed('lpvss')
        hint = '';
        if ~isempty(which('lpvss'))
            hint = [' The lpvss on the path is that of an old LPVcore: take it off the path, ', ...
                    'or use pyrolpv.to_lpvcore.'];
        end
        error('pyrolpv:missingToolbox', ...
              'pyrolpv.to_lpvss needs the Control System Toolbox, R2023a or later.%s', hint);
    end
    sys = lpvss(names, @(k, p) pyrolpv.internal.lpvss_data(plant, p), m.dt, 0, centre, ...
                'StateName', plant.states, 'InputName', plant.inputs, 'OutputName', plant.outputs);
end

function [plant, names, centre] = described(m)
    % What the data function needs, and the name and a typical value of each of its parameters.
    plant = pyrolpv.internal.with_offsets(m);
    if pyrolpv.internal.is_along(m)
        for name = {'along_range', 'along_map', 'trim_map', 'n_z', 'n_u', 'dt'}
            plant.(name{1}) = m.(name{1});
        end
        [names, centre] = deal(pyrolpv.internal.valid_names(m.along(:)), mean(m.along_range, 2));
    elseif m.n_p + numel(plant.parameter_names) == 0
        [names, centre] = deal({'unused'}, 0);
    else
        % In a clash the user's own name comes first, and so stays.
        names = pyrolpv.internal.valid_names([plant.parameter_names
                                              pyrolpv.internal.numbered('p', m.n_p, 1)]);
        names = circshift(names(:), m.n_p, 1);
        centre = mean([m.p_range; plant.parameter_range], 2);
    end
end

function scheduling = from_state(m, given)
    [kind, is_velocity, fitted] = pyrolpv.internal.kind(m);
    if is_velocity || (strcmp(kind, 'continuous') && strcmp(m.method, 'tustin'))
        error('pyrolpv:argument', ...
              ['This form''s state is not z, so it cannot schedule itself. Take p from ', ...
               'pyrolpv.schedule, along a run of the fitted model.']);
    end
    % The handle holds only these, and not a basis that may be large.
    [net, n_u] = deal(fitted.scheduling_map, m.n_u);
    w = pyrolpv.internal.parameters(fitted, given, 1)';
    if m.n_p + numel(w) == 0
        scheduling = @(k, z, u) 0;
    else
        scheduling = @(k, z, u) ...
            [pyrolpv.internal.network(net, [z(:); reshape(u(1:n_u), [], 1); w]); w];
    end
end
