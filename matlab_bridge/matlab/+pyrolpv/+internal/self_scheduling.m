function scheduling = self_scheduling(m, plant, options)
    % SELF_SCHEDULING  The function of (k, x, u) that gives the named signals in an lsim of the
    %   form m, whose lpvss has the data PLANT. Those that no input moves come from OPTIONS.
    fitted = m.model;
    along = pyrolpv.internal.located(fitted, m.along);
    is_held = pyrolpv.internal.is_held(fitted, along);
    [~, outputs] = ismember(m.along(:), plant.outputs);
    source = struct('values', mean(m.along_range, 2), 'inputs', along.places .* ~is_held, ...
                    'outputs', outputs .* (along.places == 0 & ~is_held), 'model', []);
    is_hidden = ~(is_held | source.inputs | source.outputs);
    source.is_hidden = is_hidden;
    if any(is_hidden)
        if m.n_z < fitted.n_z || (m.dt == 0 && strcmp(m.method, 'tustin'))
            error('pyrolpv:argument', ...
                  ['This form''s state is not z, and %s is none of its outputs, so it cannot ', ...
                   'schedule itself. Name that signal in velocity_form(..., outputs=) too.'], ...
                  m.along{find(is_hidden, 1)});
        end
        [~, source.parameters] = ismember(fitted.parameter_names(:), m.along);
        source.model = fitted;
        source.along = pyrolpv.internal.located(fitted, m.along(is_hidden));
    end
    given = [];
    if isfield(options, 'parameters')
        given = options.parameters;
    end
    % A constant state is not read from x, where the trims' small error would make it creep.
    source.values(is_held) = pyrolpv.internal.by_name('parameter', given, m.along(is_held), 1);
    pyrolpv.internal.given_signals(m, source.values', 1);
    if any(is_hidden | source.outputs)
        check_gain(m, source);
    end
    scheduling = @(k, x, u) signals_at(plant, source, x(:), u(:));
end

function check_gain(m, source)
    gain = pyrolpv.internal.scheduling_gain(m, source);
    advice = 'Make it with more variables, or with z1, z2, ... among its outputs too';
    if m.n_z < m.model.n_z
        advice = 'Make it with a higher order or more variables, and without a bandwidth';
    elseif any(source.is_hidden)
        advice = ['Name ', strjoin(reshape(m.along(source.is_hidden), 1, []), ', '), ...
                  ' in velocity_form(..., outputs=) too'];
    end
    message = sprintf(['The trims and the frozen models of this form disagree, so that ', ...
                       'scheduling itself closes a loop of gain %.2g'], gain);
    if ~(gain < 1)
        error('pyrolpv:scheduling', '%s, which may be unstable. %s, or give lsim the signals.', ...
              message, advice);
    elseif gain > 0.25
        warning('pyrolpv:scheduling', ...
                '%s, which distorts its transients by about that share. %s.', message, advice);
    end
end

function values = signals_at(plant, source, x, u)
    values = source.values;
    values(source.inputs > 0) = u(nonzeros(source.inputs));
    if ~isempty(source.model)
        exogenous = [u(1:source.model.n_u, 1); values(source.parameters, 1)];
        values(source.is_hidden) = ...
            pyrolpv.internal.signal_values(source.model, source.along, x, exogenous);
    end
    own = find(source.outputs);
    if isempty(own)
        return
    end
    % The outputs depend on the signals that they are to be, through C, D and the trims.
    scale = pyrolpv.internal.spread(plant.along_range(own, :));
    miss = @(moves) output_miss(plant, source.outputs, values, own, scale .* moves, x, u) ./ scale;
    allowed = 1e-9 + 1e-13 * abs(values(own)) ./ scale;
    equations = @(moves) with_slopes(miss, moves, allowed);
    [moves, solved] = pyrolpv.internal.newton(equations, zeros(size(own)));
    if ~solved
        error('pyrolpv:scheduling', ...
              ['No values of the named signals agree with the form''s outputs at this state. ', ...
               'Start from pyrolpv.initial_state, and keep u in the range of the training data.']);
    end
    values(own) = values(own) + scale .* moves;
end

function miss = output_miss(plant, outputs, values, own, changes, x, u)
    values(own) = values(own) + changes;
    [~, ~, C, D, ~, ~, x0, u0, y0] = pyrolpv.internal.lpvss_data(plant, values);
    y = y0 + C * (x - x0) + D * (u - u0);
    miss = values(own) - y(outputs(own));
end

function [misses, J, allowed] = with_slopes(miss, moves, allowed)
    [misses, J, step] = deal(miss(moves), full(eye(numel(moves))), 1e-6);
    if all(abs(misses) <= allowed)
        return
    end
    for i = 1:numel(moves)
        J(:, i) = (miss(moves + step * J(:, i)) - misses) / step;
    end
end
