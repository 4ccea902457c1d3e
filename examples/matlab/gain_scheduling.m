function [y, reference, u] = gain_scheduling(file, bandwidth)
    % GAIN_SCHEDULING  H-infinity designs on a form along a signal, scheduled, on the true chain.
    %   gain_scheduling('output/chain_form.mat') takes the small form along the first mass's
    %   position that examples/closed_loop.py makes of a model of order 12, and plots steps of that
    %   position. The chain gets five times as stiff over their range.
    %   gain_scheduling(file, bandwidth) aims at that bandwidth in rad/s; the default is 0.5.
    %
    %   It needs the Robust Control Toolbox, or in Octave: pkg load control.
    if nargin < 2
        bandwidth = 0.5;
    end
    m = pyrolpv.load_model(file);
    fprintf('A form of order %d, of a model of order %d.\n', m.n_z, m.model.n_z);
    continuous = pyrolpv.to_continuous(m, 'method', 'tustin');

    positions = 0.1:0.15:1;
    if isequal(m.along, m.y_names)
        p = pyrolpv.schedule(m, {m.along{1}, positions});
    else
        % Any other form is scheduled from the model's own state, here at rest at each position.
        points = pyrolpv.operating_points(m.model, m.y_names{1}, positions);
        p = pyrolpv.schedule(m, points.z', points.u');
    end

    % The error's weight is large at rest, and the force's grows above ten times the bandwidth.
    on_error = tf([0.5, bandwidth], [1, 1e-4 * bandwidth]);
    on_force = tf([1, 10 * bandwidth], [1, 1000 * bandwidth]) * 5;
    controllers = cell(size(positions));
    for i = 1:numel(positions)
        G = pyrolpv.frozen(continuous, p(i, :));
        K = c2d(mixsyn(G, on_error, on_force, []), m.dt, 'tustin');
        if ~isstable(K)
            error(['The controller for %g m is unstable by itself, so it cannot be blended. ', ...
                   'Look for a spare unstable pole in the form.'], positions(i));
        end
        [A, B, C, D] = ssdata(K);
        controllers{i} = struct('M', [A, B; C, D], 'state', zeros(size(A, 1), 1));
    end

    % Each controller turns the change of the error into a change of the force. Blending those
    % changes needs no offsets, and the force does not jump as the weights move.
    reference = kron([0.2; 0.6; 1; 0.4; 0.1], ones(round(10 / bandwidth / m.dt), 1));
    [y, u] = deal(zeros(size(reference)));
    [x, force, last_error] = deal(zeros(100, 2), 0, 0);
    for k = 1:numel(reference)
        y(k) = x(1, 1);
        change = reference(k) - y(k) - last_error;
        last_error = reference(k) - y(k);
        weights = interp1(positions, eye(numel(positions)), min(max(y(k), 0.1), positions(end)));
        for i = 1:numel(controllers)
            out = controllers{i}.M * [controllers{i}.state; change];
            controllers{i}.state = out(1:end - 1);
            force = force + weights(i) * out(end);
        end
        u(k) = force;
        x = chain_step(x, force, m.dt);
    end

    t = (0:numel(y) - 1)' * m.dt;
    figure();
    subplot(2, 1, 1);
    plot(t, reference, '--', t, y, '-');
    ylim([0, 1.1]);
    ylabel('Position (m)');
    legend('Reference', 'True chain');
    grid('on');
    subplot(2, 1, 2);
    plot(t, u);
    ylabel('Force (N)');
    xlabel('Time (s)');
    grid('on');
end

function x = chain_step(x, force, h)
    % One Runge-Kutta step. The columns of x are the positions and the velocities.
    k1 = chain(x, force);
    k2 = chain(x + h / 2 * k1, force);
    k3 = chain(x + h / 2 * k2, force);
    x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + chain(x + h * k3, force));
end

function slope = chain(x, force)
    % Unit masses, each tied to the wall and to its neighbours by the same spring and damper.
    pull = @(v) 0.5 * v(:, 1) + v(:, 1).^3 + v(:, 2) + 0.2 * v(:, 2).^3;
    link = pull(-diff(x));
    slope = [x(:, 2), [force; link] - [link; 0] - pull(x)];
end
