function v = steady(m, u, chosen, targets, guess)
    % STEADY  The column [z; u] of an equilibrium, within the training range if possible, or [].
    %   Where U is NaN the input is free, and the signals CHOSEN, if any, have their TARGETS. It
    %   tries GUESS first, unless that is empty. analysis/trim.py is the twin of this.
    bounds = [m.z_range; m.u_range];
    scale = pyrolpv.internal.spread(bounds);
    free = [true(m.n_z, 1); isnan(u)];
    % The middle of the range, and ten points that are spread evenly around it.
    shares = [0.5 + zeros(size(scale)), mod(sqrt(1 + (1:numel(scale))' * pi) * (1:10), 1)];
    starts = [guess, bounds(:, 1) + diff(bounds, 1, 2) .* shares(:, [1, 1:end])];
    starts(~free, :) = repmat(reshape(u(~isnan(u)), [], 1), 1, size(starts, 2));
    v = [];
    for i = 1:size(starts, 2)
        start = starts(:, i);
        if i == 1 + size(guess, 2)
            start = settled(m, start);
        end
        found = newton(@(point) equations(m, chosen, targets, point), start, m.n_z, free, scale);
        if ~isempty(found) && all(abs(found - mean(bounds, 2)) <= 1.1 * scale | ~free)
            v = found;
            return
        elseif isempty(v)
            v = found;
        end
    end
end

function v = settled(m, v)
    s = pyrolpv.step_parameters(m);
    [z, u] = deal(v(1:m.n_z), v(m.n_z + 1:end, 1));
    scale = pyrolpv.internal.spread(m.z_range);
    for k = 1:5000
        before = z;
        z = pyrolpv.internal.advance(s, z, u);
        if ~all(abs(z - v(1:m.n_z)) < 1e6 * scale)
            return
        elseif all(abs(z - before) < 1e-7 * scale)
            break
        end
    end
    v = [z; u];
end

function [misses, J, terms] = equations(m, chosen, targets, v)
    % z(k+1) - z(k) and the signals' misses, their Jacobian, and the sizes of their terms.
    n = m.n_z;
    [J, after] = pyrolpv.internal.jacobian(m, v(1:n), v(n + 1:end, 1));
    values = zeros(0, 1);
    if isempty(chosen)
        J = J(1:n, :);
    else
        [J, values] = pyrolpv.internal.with_outputs(m, chosen, J, v(1:n), after(n + 1:end, 1));
    end
    misses = [after(1:n) - v(1:n); values - targets];
    terms = abs(J) * abs(v) + [abs(v(1:n)) + abs(m.z_offset); abs(targets)];
    J(1:n, 1:n) = J(1:n, 1:n) - eye(n);
end

function v = newton(evaluate, v, n, free, scale)
    tolerance = 1e-13;
    [misses, J, terms] = evaluate(v);
    units = [scale(1:n); abs(J(n + 1:end, :)) * scale + realmin];
    for iteration = 1:60
        if all(abs(misses) <= tolerance * (units + terms))
            return
        end
        J = J(:, free) .* scale(free)' ./ units;
        % An integrator's direction is left alone: dividing by rounding would throw z far away.
        step = zeros(size(v));
        step(free) = pinv(J, 10 * tolerance * max(1, norm(J))) * (misses ./ units);
        before = norm(misses ./ units);
        for share = 0.5.^(0:24)
            trial = v - share * scale .* step;
            [misses, J, terms] = evaluate(trial);
            if norm(misses ./ units) < before
                break
            end
        end
        if ~(norm(misses ./ units) < before)
            break
        end
        v = trial;
    end
    v = [];
end
