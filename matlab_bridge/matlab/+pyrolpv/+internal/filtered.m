function [z, tracker, expected, J, wild] = filtered(o, tracker, u, y)
    % FILTERED  One step of the extended Kalman filter, for columns U and Y.
    %   U has the parameters below the inputs.
    %   It also gives the outputs that it expected, the model's Jacobian at z, and which outputs it
    %   skipped as wild. design/observers/kernels.py is the twin of this.
    n = o.model.n_z;
    loaded = reshape(find(o.load_noise), [], 1);
    places = [(1:n)'; n + loaded];
    unloaded = zeros(numel(o.model.parameter_names), 1);
    [J, after] = pyrolpv.internal.jacobian(o.model, tracker.z, u + [tracker.load; unloaded]);
    [slopes, expected] = deal(J(n + 1:end, places), after(n + 1:end));
    [before, P] = whole(tracker, loaded);
    variances = sum((slopes * P) .* slopes, 2) + o.sensor_noise;
    wild = false(size(y));
    for r = find(isfinite(y(:)'))
        miss = y(r) - expected(r);
        if abs(miss) > max(6 * sqrt(max(tracker.usual(r), 1) * variances(r)), 0.05 * o.y_spread(r))
            wild(r) = tracker.streak(r) < 2 + abs(miss) / o.y_spread(r);
            if wild(r)
                tracker.streak(r) = tracker.streak(r) + 1;
                continue
            end
            % It has lasted, so it is a jump. The covariance grows until it explains the miss.
            [~, first] = whole(pyrolpv.internal.new_tracker(o), loaded);
            P = P + miss^2 / (slopes(r, :) * first * slopes(r, :)' + miss^2) * first;
        end
        tracker.streak(r) = 0;
        tracker.usual(r) = tracker.usual(r) + 0.05 * (miss^2 / variances(r) - tracker.usual(r));
    end

    % The sensors' noises are independent, so they are taken one by one, with no inverse.
    state = before;
    for r = find(isfinite(y(:)') & ~wild(:)')
        C = slopes(r, :);
        gain = P * C';
        variance = C * gain + o.sensor_noise(r);
        state = state + gain * ((y(r) - expected(r) - C * (state - before)) / variance);
        P = P - gain * gain' / variance;
    end
    z = state(1:n);
    tracker.load(loaded) = state(n + 1:end);
    [J, after] = pyrolpv.internal.jacobian(o.model, z, u + [tracker.load; unloaded]);
    [A, noise] = deal(full(eye(numel(state))), full(diag([0 * z; o.load_noise(loaded)])));
    [A(1:n, :), noise(1:n, 1:n)] = deal(J(1:n, places), o.process_noise);
    P = A * P * A' + noise;
    P = (P + P') / 2;
    [tracker.z, tracker.covariance] = deal(after(1:n), P(1:n, 1:n));
    tracker.load_covariance = P(:, n + 1:end);
end

function [state, P] = whole(tracker, loaded)
    state = [tracker.z; reshape(tracker.load(loaded), [], 1)];
    P = [[tracker.covariance; tracker.load_covariance(1:numel(tracker.z), :)'], ...
         tracker.load_covariance];
end
