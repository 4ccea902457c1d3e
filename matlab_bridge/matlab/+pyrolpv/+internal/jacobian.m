function [J, after] = jacobian(m, z, u)
    % JACOBIAN  The derivative of after = [z(k+1); y] by the columns [z; u], for a fitted model.
    %   U has the parameters below the inputs, but J has no columns for them.
    [p, slopes] = pyrolpv.internal.network(m.scheduling_map, [z; u]);
    terms = cat(2, m.M, m.parameter_terms);
    J = pyrolpv.internal.affine(terms, p);
    v = [z; u - [m.u_offset; m.parameter_offset]];
    after = J * v + [m.z_offset; m.y_offset];
    for i = 1:m.n_p
        J = J + (terms(:, :, i + 1) * v) * slopes(i, :);
    end
    J = J(:, 1:m.n_z + m.n_u);
end
