function [A, B, C, D] = split(M, n_z)
    % SPLIT  The four blocks of each page of M.
    A = M(1:n_z, 1:n_z, :);
    B = M(1:n_z, n_z + 1:end, :);
    C = M(n_z + 1:end, 1:n_z, :);
    D = M(n_z + 1:end, n_z + 1:end, :);
end
