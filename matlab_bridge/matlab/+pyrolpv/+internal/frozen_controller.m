function [M, n_states] = frozen_controller(c, p)
    % FROZEN_CONTROLLER  [A, B; C, D] from the errors to u, with p held and no limits.
    %   Controller.frozen is the twin of this.
    [n, n_u] = size(c.correction);
    [n_e, n_f] = deal(size(c.K, 2) - n, c.velocity.n_y);
    n_states = n + n_f + 2 * n_u;
    % Each of these picks a signal out of the states and the input, which comes last.
    picks = mat2cell(full(eye(n_states + n_f)), [n, n_f, n_u, n_u, n_f]);
    [s, last_errors, change, u, errors] = picks{:};
    after = pyrolpv.internal.affine(c.K, p) * [s; last_errors(1:n_e, :)] + ...
            pyrolpv.internal.affine(c.F, p) * [errors(1:n_e, :); last_errors - errors; change];
    next_change = (1 - c.smoothing) * change + c.smoothing * after(n + 1:end, :);
    % A disturbance's entry of u would be a pole at 1 that nothing moves.
    is_moved = ~ismember(c.model.u_names(:), c.disturbances);
    M = [after(1:n, :); errors; next_change; is_moved .* u + next_change; u];
end
