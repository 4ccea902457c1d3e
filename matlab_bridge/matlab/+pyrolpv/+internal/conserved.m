function [rows, constant] = conserved(m)
    % CONSERVED  The rows c for which the fitted model never changes c z, and the places of the
    %   states of x that it never changes. model/coefficients.py has the twin of this.
    [n, rounding] = deal(m.n_z, 1e-12);
    scale = pyrolpv.internal.spread([m.z_range; m.u_range; m.parameter_range]);
    changes = cat(2, m.M(1:n, :, :), m.parameter_terms(1:n, :, :));
    changes(:, 1:n, 1) = changes(:, 1:n, 1) - eye(n);
    [left, values] = svd([reshape(changes .* scale', n, []), m.z_offset] ./ scale(1:n), 'econ');
    directions = left(:, diag(values) < rounding * max(values(1), 1));
    rows = (directions ./ scale(1:n))';
    constant = zeros(0, 1);
    if ~isempty(rows) && m.n_x > 0 && isempty(m.decoder)
        states = m.Q(1:m.n_x, :) .* scale(1:n)';
        kept = sqrt(sum((states * directions).^2, 2));
        constant = reshape(find(kept > (1 - rounding) * sqrt(sum(states.^2, 2))), [], 1);
    end
end
