function p = schedule(m, z, varargin)
    % SCHEDULE  The scheduling values of reduced states and inputs.
    %   p = pyrolpv.schedule(m, z, u) takes N x n_z and N x n_u and gives N x n_p. One sample
    %   of u is held for all of z, and one sample of z as a column gives a column.
    %   u may be left out if p does not depend on it.
    %   pyrolpv.schedule(m, z, u, 'parameters', struct('mass', 2.5)) gives each operating
    %   parameter a value, or one for each sample.
    %
    %   A velocity form takes the model's own z and u, not their increments, whatever its order.
    %   p = pyrolpv.schedule(form, struct('speed', v, 'mass', 2.5)) takes the signals of a form
    %   along them instead, each a value or N values. Beyond form.along_range they count as at
    %   its edge.
    %
    %   See also pyrolpv.frozen, pyrolpv.encode.
    narginchk(2, 5);
    m = pyrolpv.internal.check_lpv(m);
    [~, is_velocity, fitted] = pyrolpv.internal.kind(m);
    if isstruct(z) || iscell(z)
        if nargin > 2
            error('pyrolpv:argument', 'With named signals give nothing else: they fix p.');
        end
        p = pyrolpv.internal.p_along(m, pyrolpv.internal.given_signals(m, z, []))';
        return
    end
    [u, given] = pyrolpv.internal.leading(varargin, {'parameters'});
    [z, was_column] = pyrolpv.internal.as_rows('z', z, fitted.n_z);
    if isempty(varargin) || ischar(varargin{1}) || isstring(varargin{1})
        on_u = fitted.scheduling_map.weights{1}(:, fitted.n_z + (1:m.n_u));
        if (is_velocity && m.n_u > 0) || (m.n_p > 0 && any(on_u(:)))
            error('pyrolpv:argument', 'This model''s scheduling depends on its input: give u.');
        end
        u = fitted.u_offset';
    end
    u = pyrolpv.internal.as_rows('u', u, m.n_u);
    if size(u, 1) == 1
        u = repmat(u, size(z, 1), 1);
    elseif size(u, 1) ~= size(z, 1)
        error('pyrolpv:argument', 'z has %d rows and u has %d: they must match.', ...
              size(z, 1), size(u, 1));
    end
    u = [u, pyrolpv.internal.parameters(fitted, given, size(z, 1))];
    if pyrolpv.internal.is_along(m)
        along = pyrolpv.internal.located(fitted, m.along);
        p = pyrolpv.internal.p_along(m, pyrolpv.internal.signal_values(fitted, along, z', u'));
    elseif is_velocity
        p = from_jacobians(m, fitted, z', u');
    else
        p = pyrolpv.internal.network(fitted.scheduling_map, [z, u]');
    end
    if ~was_column
        p = p';
    end
end

function p = from_jacobians(m, fitted, z, u)
    % A continuous form of a model without outputs has z for them, but weighs no rows for them.
    has_outputs = size(m.p_weights, 1) > fitted.n_z;
    if has_outputs
        chosen = pyrolpv.internal.signals(fitted, m.y_names);
    end
    weights = reshape(m.p_weights, size(m.p_weights, 1) * size(m.p_weights, 2), m.n_p)';
    p = zeros(m.n_p, size(z, 2));
    for k = 1:size(z, 2)
        J = pyrolpv.internal.jacobian(fitted, z(:, k), u(:, k));
        if has_outputs
            J = pyrolpv.internal.with_outputs(fitted, chosen, J, z(:, k));
        end
        p(:, k) = weights * J(:) + m.p_offset;
    end
end
