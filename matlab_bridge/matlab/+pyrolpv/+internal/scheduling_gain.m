function gain = scheduling_gain(m, source)
    % SCHEDULING_GAIN  The gain of the loop that a form along signals closes by scheduling itself.
    %   A signal moves the trims, they move the state and the outputs, and those give the signal.
    %   That cancels if the trims are rest points of the frozen models too. This is what is left,
    %   at the worst of some frequencies and in the median of some points of the data.
    [fitted, n, plant] = deal(m.model, m.n_z, pyrolpv.internal.as_plant(m, m.M));
    is_own = source.outputs > 0;
    is_read = is_own | source.is_hidden;
    points = m.points(unique(round(linspace(1, size(m.points, 1), 7))), :)';
    [z, u] = deal(points(1:fitted.n_z, :), points(fitted.n_z + 1:end, :));
    along = pyrolpv.internal.located(fitted, m.along);
    values = pyrolpv.internal.signal_values(fitted, along, z, u);
    frequencies = 1i * logspace(log10(0.005), log10(2), 8) / fitted.dt;
    if m.dt > 0
        frequencies = exp(frequencies * m.dt);
    end
    gains = zeros(size(points, 2), numel(frequencies));
    for k = 1:size(points, 2)
        M = pyrolpv.internal.affine(plant.M(:, 1:n + m.n_u, :), ...
                                    pyrolpv.internal.p_along(m, values(:, k)));
        [~, slopes] = pyrolpv.internal.network(m.trim_map, values(:, k));
        [of_x, of_y] = deal(slopes(1:n, :), slopes(n + m.n_u + 1:end, :));
        if isempty(of_y)
            of_y = of_x;
        end
        left = [of_x * (m.dt > 0); of_y] - M * slopes(1:n + m.n_u, :);
        [C, D] = deal(zeros(numel(is_read), n), zeros(numel(is_read)));
        C(is_own, :) = M(n + source.outputs(is_own), 1:n);
        D(is_own, :) = left(n + source.outputs(is_own), :);
        if any(source.is_hidden)
            J = pyrolpv.internal.jacobian(fitted, z(:, k), u(:, k));
            J = pyrolpv.internal.with_outputs(fitted, source.along.others, J, z(:, k));
            C(source.is_hidden, :) = J(n + 1:end, 1:n);
        end
        % Balancing keeps the digits of states in very different units.
        [T, A] = balance(M(1:n, 1:n), 'noperm');
        for i = 1:numel(frequencies)
            L = C * T * ((frequencies(i) * eye(n) - A) \ (left(1:n, :) ./ diag(T))) + D;
            gains(k, i) = max(abs(eig(L(is_read, is_read))));
        end
    end
    gain = median(max(gains, [], 2));
end
