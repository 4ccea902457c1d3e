function v = steady(m, u, chosen, targets, guess)
    % STEADY  The column [z; u] of an equilibrium, within the training range if possible, or [].
    %   U has the parameters below the inputs. Where it is NaN the input is free, and the signals
    %   CHOSEN, if any, have their TARGETS. It tries GUESS first, unless that is empty. A constant
    %   state stays as it starts, unless it is chosen. analysis/trim.py is the twin of this.
    bounds = [m.z_range; m.u_range; m.parameter_range];
    [scale, middle] = deal(pyrolpv.internal.spread(bounds), mean(bounds, 2));
    free = [true(m.n_z, 1); isnan(u)];
    [rows, constant] = pyrolpv.internal.conserved(m);
    basis = scale .* directions(rows .* scale(1:m.n_z)', free);
    % The middle of the range, and ten points that are spread evenly around it.
    shares = 2 * mod(sqrt(1 + (1:size(basis, 2))' * pi) * (1:10), 1) - 1;
    starts = [guess, middle, middle, middle + basis * shares];
    starts(~free, :) = repmat(reshape(u(~isnan(u)), [], 1), 1, size(starts, 2));
    if ~isempty(chosen) && ~isempty(constant)
        starts(1:m.n_z, :) = with_constants(m, constant, chosen, targets, starts(1:m.n_z, :));
    end
    v = [];
    for i = 1:size(starts, 2)
        start = starts(:, i);
        if i == 1 + size(guess, 2)
            start = settled(m, start);
        end
        found = searched(@(point) equations(m, chosen, targets, point), start, basis, scale, m.n_z);
        if ~isempty(found) && all(abs(found - middle) <= 1.1 * scale | ~free)
            v = found;
            return
        elseif isempty(v)
            v = found;
        end
    end
end

function basis = directions(rows, free)
    % A column for each way in which the point may move, without changing ROWS times z.
    basis = full(eye(numel(free)));
    basis = basis(:, free);
    if ~isempty(rows)
        n = size(rows, 2);
        basis = [basis(:, 1:n) * null(rows), basis(:, n + 1:end)];
    end
end

function z = with_constants(m, constant, chosen, targets, z)
    [Q, scale] = deal(m.Q(constant, :), pyrolpv.internal.spread(m.z_range));
    changes = zeros(numel(constant), size(z, 2));
    for i = find(chosen.kinds == 2 & ismember(chosen.places, constant))'
        place = chosen.places(i);
        changes(constant == place, :) = targets(i) - m.x_offset(place) - m.Q(place, :) * z;
    end
    z = z + scale .* (pinv(Q .* scale') * changes);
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
    J = [J, zeros(size(J, 1), numel(m.parameter_names))];
    misses = [after(1:n) - v(1:n); values - targets];
    terms = abs(J) * abs(v) + [abs(v(1:n)) + abs(m.z_offset); abs(targets)];
    J(1:n, 1:n) = J(1:n, 1:n) - eye(n);
end

function v = searched(evaluate, start, basis, scale, n)
    [~, J] = evaluate(start);
    units = [scale(1:n); abs(J(n + 1:end, :)) * scale + realmin];
    in_units = @(moves) scaled(evaluate, start, basis, units, moves);
    [moves, solved] = pyrolpv.internal.newton(in_units, zeros(size(basis, 2), 1));
    v = [];
    if solved
        v = start + basis * moves;
    end
end

function [misses, J, allowed] = scaled(evaluate, start, basis, units, moves)
    [misses, J, terms] = evaluate(start + basis * moves);
    [misses, J, allowed] = deal(misses ./ units, J * basis ./ units, 1e-13 * (1 + terms ./ units));
end
