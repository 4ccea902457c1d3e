function varargout = linearize(m, z, varargin)
    % LINEARIZE  The Jacobian linearisation at z and u, in which the scheduling moves with them.
    %   sys = pyrolpv.linearize(m, z, u) gives a discrete-time ss with the model's names. Without
    %   the Control System Toolbox it warns, and gives a struct of A, B, C, D, Ts and names.
    %   [A, B, C, D] = pyrolpv.linearize(m, z, u) gives the matrices, and needs no toolbox.
    %   pyrolpv.linearize(m, z, u, 'outputs', names) puts out those outputs or states.
    %
    %   z has n_z values and u has n_u; leave u out for a model without inputs.
    %   Operating parameters are held at 'parameters', as in struct('mass', 2.5).
    %
    %   See also pyrolpv.frozen, pyrolpv.encode.
    narginchk(2, 7);
    m = pyrolpv.internal.check_model(m);
    [u, given] = pyrolpv.internal.leading(varargin, {'outputs', 'parameters'});
    z = pyrolpv.internal.one_sample('z', z, m.n_z);
    u = pyrolpv.internal.one_sample('u', u, m.n_u);
    J = pyrolpv.internal.jacobian(m, z, [u; pyrolpv.internal.parameters(m, given, 1)']);
    if isfield(given, 'outputs')
        chosen = pyrolpv.internal.signals(m, given.outputs);
        J = pyrolpv.internal.with_outputs(m, chosen, J, z);
        m.y_names = chosen.names;
    end
    varargout = pyrolpv.internal.lti(m, J, nargout);
end
