function [plant, nominal] = mpc_plant(m, z, u, varargin)
    % MPC_PLANT  The plant and the nominal point that adaptive MPC takes at each step.
    %   [plant, nominal] = pyrolpv.mpc_plant(m, z, u) linearises at the present z and the last u,
    %   which need not be an equilibrium. plant is an ss, as from pyrolpv.linearize, and nominal
    %   has the columns U, Y, X and DX = z(k+1) - z(k):
    %
    %       u = mpcmoveAdaptive(controller, state, plant, nominal, y, reference);
    %
    %   Operating parameters are held at 'parameters', as in struct('mass', 2.5).
    %
    %   MPC allows no direct path from a manipulated input to an output, so D is zero. It warns
    %   (pyrolpv:feedthrough) if that leaves out over 5% of an output's range.
    %
    %   See also pyrolpv.linearize, pyrolpv.step.
    narginchk(3, 5);
    m = pyrolpv.internal.check_model(m);
    if m.n_u == 0
        error('pyrolpv:argument', 'MPC needs a model with inputs.');
    end
    z = pyrolpv.internal.one_sample('z', z, m.n_z);
    u = pyrolpv.internal.one_sample('u', u, m.n_u);
    w = pyrolpv.internal.parameters(m, pyrolpv.internal.options(varargin, {'parameters'}), 1);
    [J, after] = pyrolpv.internal.jacobian(m, z, [u; w']);
    [~, ~, C, D] = pyrolpv.internal.split(J, m.n_z);
    direct = abs(D) * pyrolpv.internal.spread(m.u_range);
    if any(direct > 0.05 * (direct + sqrt(C.^2 * pyrolpv.internal.spread(m.z_range).^2)))
        warning('pyrolpv:feedthrough', ...
                ['The model''s output follows its input within the sample, which MPC cannot ', ...
                 'take, so D was left out. Fit it with Structure(feedthrough=False, ', ...
                 'schedule_on=''z'').']);
    end
    J(m.n_z + 1:end, m.n_z + 1:end) = 0;
    results = pyrolpv.internal.lti(m, J, 1);
    plant = results{1};
    y = after(m.n_z + 1:end, 1);
    if m.n_y == 0
        y = z;
    end
    nominal = struct('U', u, 'Y', y, 'X', z, 'DX', after(1:m.n_z) - z);
end
