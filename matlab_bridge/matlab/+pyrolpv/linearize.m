function varargout = linearize(m, z, u)
    % LINEARIZE  The Jacobian linearisation at z and u, in which the scheduling moves with them.
    %   sys = pyrolpv.linearize(m, z, u) gives a discrete-time ss with the model's names. Without
    %   the Control System Toolbox it warns, and gives a struct of A, B, C, D and Ts.
    %   [A, B, C, D] = pyrolpv.linearize(m, z, u) gives the matrices, and needs no toolbox.
    %
    %   z has n_z values and u has n_u; leave u out for a model without inputs.
    %
    %   See also pyrolpv.frozen, pyrolpv.encode.
    narginchk(2, 3);
    pyrolpv.internal.check_model(m);
    if nargin < 3
        u = [];
    end
    z = pyrolpv.internal.one_sample('z', z, m.n_z);
    u = pyrolpv.internal.one_sample('u', u, m.n_u);
    [p, slopes] = pyrolpv.internal.network(m.scheduling_map, [z; u]);
    M = pyrolpv.internal.affine(m.M, p);
    for i = 1:m.n_p
        M = M + (m.M(:, :, i + 1) * [z; u - m.u_offset]) * slopes(i, :);
    end
    varargout = pyrolpv.internal.lti(m, M, nargout);
end
