function values = signal_values(m, along, z, u)
    % SIGNAL_VALUES  The signals ALONG, from located, at the fitted model's Z and U. Each has a
    %   column a sample, and U has the parameters below the inputs.
    is_other = along.places == 0;
    values = zeros(numel(is_other), size(z, 2));
    values(~is_other, :) = u(along.places(~is_other), :);
    for k = 1:size(z, 2) * any(is_other)
        [J, after] = pyrolpv.internal.jacobian(m, z(:, k), u(:, k));
        [~, values(is_other, k)] = ...
            pyrolpv.internal.with_outputs(m, along.others, J, z(:, k), after(m.n_z + 1:end, 1));
    end
end
