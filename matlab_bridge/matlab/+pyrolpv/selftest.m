function [passed, differences] = selftest(m)
    % SELFTEST  Compare this installation's results with those that Python stored in the file.
    %   pyrolpv.selftest(m) replays a short input through the plain functions and through each
    %   toolbox that is installed (ss, lpvss, LPVcore), and prints the differences. Each is the
    %   largest error of any channel, relative to that channel's swing, and must be below 1e-8.
    %   It takes a velocity form, an observer or a controller too, and checks the model inside.
    %
    %   [passed, differences] = pyrolpv.selftest(m) also says whether all passed, and gives a
    %   struct with a field for each check that ran. A check that raised an error has Inf.
    %
    %   See also pyrolpv.load_model, pyrolpv.to_lpvss, pyrolpv.to_lpvcore.
    narginchk(1, 1);
    m = pyrolpv.internal.check_kind(m, {'model', 'velocity', 'observer', 'controller'});
    tolerance = 1e-8;
    checks = checks_of(m);
    [~, ~, fitted] = pyrolpv.internal.kind(m);
    fprintf('Differences from %s, over %d steps:\n', fitted.written_by, size(m.selftest.u, 1));
    differences = struct();
    for i = 1:size(checks, 1)
        [name, replay, toolbox] = checks{i, :};
        if ~isempty(toolbox) && ~pyrolpv.internal.installed(toolbox)
            fprintf('  %-11s not run: %s is not on the path\n', name, toolbox);
            continue
        end
        try
            differences.(name) = replay(m, m.selftest);
            verdicts = {'FAILED', 'ok'};
            fprintf('  %-11s %7.1e  %s\n', name, differences.(name), ...
                    verdicts{1 + (differences.(name) < tolerance)});
        catch failure
            differences.(name) = Inf;
            fprintf('  %-11s FAILED: %s\n', name, failure.message);
        end
    end
    if nargout > 0
        passed = all(cell2mat(struct2cell(differences)) < tolerance);
    end
end

function checks = checks_of(m)
    % A row for each: its name, its function, and any toolbox that it needs.
    inside = {'simulate', @(v, ~) replay_simulate(v.model, v.model.selftest), ''
              'projection', @(v, ~) replay_projection(v.model, v.model.selftest), ''};
    toolboxes = {'frozen', @replay_frozen, 'ss'
                 'to_lpvss', @replay_lpvss, 'lpvss'
                 'to_lpvcore', @replay_lpvcore, 'LPVcore'};
    switch pyrolpv.internal.kind(m)
        case 'model'
            pyrolpv.internal.check_lpv(m);
            checks = [{'simulate', @replay_simulate, ''
                       'step', @replay_step, ''
                       'projection', @replay_projection, ''}; toolboxes];
        case 'velocity'
            checks = [inside; {'schedule', @replay_schedule, ''
                               'increments', @replay_increments, ''}];
            if pyrolpv.internal.is_along(m)
                checks = [checks; {'signals', @replay_signals, ''}];
                toolboxes(2:3, 2) = {@replay_trimmed_lpvss; @replay_mapped_lpvcore};
            end
            checks = [checks; toolboxes];
        case 'observer'
            checks = [inside; {'observe', @replay_observer, ''}];
        otherwise
            checks = [inside; {'loop_step', @replay_controller, ''}];
    end
end

function option = parameters(fitted, test, samples)
    option = {'parameters', []};
    if ~isempty(fitted.parameter_names)
        option{2} = named(fitted.parameter_names, test.parameters(samples, :));
    end
end

function pairs = named(names, rows)
    pairs = reshape([names(:)'; num2cell(rows, 1)], 1, []);
end

function worst = replay_observer(o, test)
    % The stored record has a wild sample on purpose.
    before = warning('off', 'pyrolpv:wild');
    restore = onCleanup(@() warning(before));
    option = parameters(o.model, test, ':');
    worst = difference(pyrolpv.observe(o, test.u, test.y, option{:}), test.z);
end

function worst = replay_controller(c, test)
    option = parameters(c.model, test, 1);
    loop = pyrolpv.loop_start(c, test.u0, test.y0, option{:});
    u = zeros(size(test.u));
    for k = 1:size(u, 1)
        option = parameters(c.model, test, k);
        [u(k, :), loop] = pyrolpv.loop_step(c, loop, test.reference, test.y(k, :), ...
                                            test.u(k, loop.disturbed), option{:});
    end
    worst = difference(u, test.u);
end

function worst = replay_simulate(m, test)
    option = parameters(m, test, ':');
    [y, z, p] = pyrolpv.simulate(m, test.u, 'z0', test.z(1, :), option{:});
    worst = max([difference(y, test.y), difference(z, test.z), difference(p, test.p)]);
end

function worst = replay_step(m, test)
    [s, w] = deal(pyrolpv.step_parameters(m), stored_parameters(m, test));
    out = zeros(size(test.u, 1), m.n_z + m.n_y);
    for k = 1:size(out, 1)
        [z_next, y] = pyrolpv.step(s, test.z(k, :), test.u(k, :), 'parameters', w(k, :));
        out(k, :) = [z_next; y]';
    end
    worst = max(difference(out(:, 1:m.n_z), test.z(2:end, :)), ...
                difference(out(:, m.n_z + 1:end), test.y));
end

function worst = replay_projection(m, test)
    s = pyrolpv.internal.lift(m, test.z(1, :)', size(m.Q, 1));
    z = pyrolpv.internal.project(m, s);
    % Rounding in a full state with a large offset is large beside z.
    noise = 1e-6 * max(abs(m.W)' * abs(m.x_offset));
    worst = max(difference(s(test.s_entries), test.s_decoded), ...
                difference(z(:), test.z_encoded, noise + max(abs(m.z_range(:)))));
end

function worst = replay_schedule(m, ~)
    [n_z, n_v] = deal(m.model.n_z, m.model.n_z + m.n_u);
    option = parameters(m.model, struct('parameters', m.points(:, n_v + 1:end)), ':');
    p = pyrolpv.schedule(m, m.points(:, 1:n_z), m.points(:, n_z + 1:n_v), option{:});
    worst = difference(p, m.p_samples);
end

function rows = stored_signals(m, test)
    % The stored run of increments goes along the form's first points.
    [points, n_z] = deal(m.points(1:size(test.u, 1), :)', m.model.n_z);
    along = pyrolpv.internal.located(m.model, m.along);
    [z, u] = deal(points(1:n_z, :), points(n_z + 1:end, :));
    rows = pyrolpv.internal.signal_values(m.model, along, z, u)';
end

function worst = replay_signals(m, test)
    rows = stored_signals(m, test);
    worst = replay_increments(m, test, @(k) named(m.along, rows(k, :)));
end

function worst = replay_increments(m, test, place)
    if nargin < 3
        place = @(k) test.p(k, :);
    end
    out = zeros(size(test.u, 1), m.n_z + m.n_y);
    for k = 1:size(out, 1)
        [A, B, C, D] = pyrolpv.frozen(m, place(k));
        out(k, :) = [test.z(k, :), test.u(k, :)] * [A, B; C, D]';
    end
    worst = difference(out, [test.z(2:end, :), test.y]);
end

function worst = replay_frozen(m, test)
    [u, expected] = plant_signals(m, test);
    plant = pyrolpv.internal.with_offsets(m);
    [z, w] = deal(test.z(1, :)', stored_parameters(plant, test));
    y = zeros(size(expected));
    for k = 1:size(y, 1)
        [A, B, C, D] = ssdata(pyrolpv.frozen(m, test.p(k, :)));
        out = [A, B; C, D] * [z; u(k, :)' - plant.u_offset] + plant.offsets(:, 1, 1) + ...
              pyrolpv.internal.affine(plant.parameter_terms, test.p(k, :)) * ...
              (w(k, :)' - plant.parameter_offset);
        y(k, :) = out(m.n_z + 1:end)';
        z = out(1:m.n_z);
    end
    worst = difference(y, expected);
end

function worst = replay_lpvss(m, test)
    [u, expected] = plant_signals(m, test);
    w = stored_parameters(pyrolpv.internal.with_offsets(m), test);
    if strcmp(pyrolpv.internal.kind(m), 'model') && isempty(w)
        [sys, scheduling] = pyrolpv.to_lpvss(m);
    else
        sys = pyrolpv.to_lpvss(m);
        scheduling = [test.p, w, zeros(size(u, 1), double(m.n_p == 0 && isempty(w)))];
    end
    t = (0:size(u, 1) - 1)' * m.dt;
    worst = difference(lsim(sys, u, t, test.z(1, :)', scheduling), expected);
end

function worst = replay_trimmed_lpvss(m, test)
    % The stored increments of u are added to the trims, which move with the signals.
    [u, expected] = plant_signals(m, test);
    rows = stored_signals(m, test);
    start = pyrolpv.initial_state(m, named(m.along, rows(1, :))) + test.z(1, :)';
    [plant, x] = deal(pyrolpv.internal.as_plant(m, m.M), start);
    for k = 1:size(u, 1)
        [x0, u0, y0] = pyrolpv.internal.trims(m, rows(k, :)');
        out = pyrolpv.internal.affine(plant.M, test.p(k, :)) * [x - x0; u(k, :)'] + [x0; y0];
        [x, expected(k, :), u(k, :)] = deal(out(1:m.n_z), out(m.n_z + 1:end)', u(k, :) + u0');
    end
    t = (0:size(u, 1) - 1)' * m.dt;
    worst = difference(lsim(pyrolpv.to_lpvss(m), u, t, start, rows), expected);
end

function worst = replay_mapped_lpvcore(m, test)
    [u, expected] = plant_signals(m, test);
    [sys, map] = pyrolpv.to_lpvcore(m);
    worst = difference(lsim(sys, map(stored_signals(m, test)), u, [], test.z(1, :)'), expected);
end

function worst = replay_lpvcore(m, test)
    [u, expected] = plant_signals(m, test);
    sys = pyrolpv.to_lpvcore(m, 'offsets', 'input');
    w = stored_parameters(pyrolpv.internal.with_offsets(m), test);
    y = lsim(sys, test.p, [u, w, ones(size(u, 1), 1)], [], test.z(1, :)');
    worst = difference(y, expected);
end

function w = stored_parameters(plant, test)
    w = zeros(size(test.u, 1), 0);
    if ~isempty(plant.parameter_names)
        w = test.parameters;
    end
end

function [u, y] = plant_signals(m, test)
    % The stored run as the input and output of as_plant.
    [u, y] = deal(test.u, test.y);
    if m.n_u == 0
        u = zeros(size(u, 1), 1);
    end
    if m.n_y == 0
        y = test.z(1:end - 1, :);
    end
end

function worst = difference(found, expected, least)
    if ~isequal(size(found), size(expected))
        error('pyrolpv:toolbox', 'the result is %s, and not %s', ...
              pyrolpv.internal.size_text(size(found)), pyrolpv.internal.size_text(size(expected)));
    end
    if nargin < 3
        least = realmin;
    end
    % The swing is the scale, so that a large offset hides no error. Rounding sets its floor.
    swing = max(expected, [], 1) - min(expected, [], 1);
    scale = swing + 1e-4 * max(abs(expected), [], 1) + 1e-6 * max([swing, 0]) + least;
    errors = abs(found - expected) ./ scale;
    errors(isnan(found)) = Inf;
    errors(isnan(expected)) = 0;
    worst = max([errors(:); 0]);
end
