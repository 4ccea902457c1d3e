function c = to_continuous(m, varargin)
    % TO_CONTINUOUS  A discrete system, LPV model or grid of operating points in continuous time.
    %   c = pyrolpv.to_continuous(sys) converts an ss exactly, and so for each point of
    %   pyrolpv.operating_points.
    %
    %   c = pyrolpv.to_continuous(m) takes a model or a velocity form. It gives the affine model
    %       [dz/dt; y] = M(p) [z; u - u_offset] + offsets(p)
    %   that is nearest to the converted frozen models at m.p_samples. c.error is the largest gap
    %   there, as a share of the frequency response's peak. c has A, B, C, D (a term a page) and
    %   p_range, and p_rate per second. frozen, schedule, vertices, to_lpvss and to_lpvcore take it.
    %   Operating parameters w add parameter_terms(p) (w - parameter_offset). A form along signals
    %   keeps them, and its trims.
    %
    %   pyrolpv.to_continuous(..., 'method', 'tustin') uses the bilinear transform, whose state
    %   equals z only at rest. The default, 'zoh', inverts sampling under a held input, which
    %   needs a logarithm of each pole. If the result rings between the samples, as with a dead
    %   time, it warns, and c.error is the gap that this makes.
    %
    %   See also pyrolpv.frozen, pyrolpv.operating_points, pyrolpv.to_ss_array.
    narginchk(1, 3);
    given = pyrolpv.internal.options(varargin, {'method'});
    method = 'zoh';
    if isfield(given, 'method')
        method = pyrolpv.internal.one_of('method', given.method, {'zoh', 'tustin'});
    end
    if isa(m, 'ss')
        c = of_system(m, method);
    elseif pyrolpv.internal.is_grid(m)
        c = of_grid(m, method);
    elseif pyrolpv.internal.is_model(m)
        c = of_model(pyrolpv.internal.check_lpv(m), method);
    else
        error('pyrolpv:argument', 'Give an ss, a model, a velocity form or operating points.');
    end
end

function c = of_system(sys, method)
    [A, B, C, D, dt] = ssdata(sys);
    if ~ismatrix(A) || (exist('hasdelay', 'file') && hasdelay(sys))
        error('pyrolpv:argument', 'Give one system, without delays: see absorbDelay.');
    end
    [M, n] = deal([A, B; C, D], size(A, 1));
    found = converted(M, n, dt, method);
    if ~isempty(B) && strcmp(method, 'zoh')
        pyrolpv.internal.ringing(M, found, n, dt);
    end
    [A, B, C, D] = pyrolpv.internal.split(found, n);
    c = ss(A, B, C, D, 'StateName', sys.StateName, 'InputName', sys.InputName, ...
           'OutputName', sys.OutputName);
end

function points = of_grid(points, method)
    n_z = size(points.A, 1);
    for i = find(~isnan(points.z(1, :)))
        M = [points.A(:, :, i), points.B(:, :, i); points.C(:, :, i), points.D(:, :, i)];
        [points.A(:, :, i), points.B(:, :, i), points.C(:, :, i), points.D(:, :, i)] = ...
            pyrolpv.internal.split(converted(M, n_z, points.dt, method), n_z);
    end
    points.dt = 0;
end

function c = of_model(m, method)
    [~, is_velocity, fitted] = pyrolpv.internal.kind(m);
    plant = pyrolpv.internal.with_offsets(m);
    [n_z, n_v] = deal(m.n_z, m.n_z + m.n_u);
    % The offsets and the parameters' terms are converted as the responses to more inputs.
    pages = cat(2, plant.M(:, 1:n_v, :), plant.offsets, plant.parameter_terms);
    p = samples(m);
    [discrete, exact] = deal(zeros(size(pages, 1), size(pages, 2), size(p, 1)));
    for k = 1:size(p, 1)
        discrete(:, :, k) = pyrolpv.internal.affine(pages, p(k, :));
        exact(:, :, k) = converted(discrete(:, :, k), n_z, m.dt, method);
    end
    changes = reshape(exact - exact(:, :, 1), [], size(p, 1));
    terms = reshape(changes * pinv([ones(size(p, 1), 1), p])', size(pages));
    terms(:, :, 1) = terms(:, :, 1) + exact(:, :, 1);

    c = struct('file_format', 'pyrolpv', 'format_version', 4, 'form', 'continuous', ...
               'method', method, 'dt', 0, 'model', fitted, 'y_names', {plant.outputs}, ...
               'n_y', numel(plant.outputs), 'M', terms(:, 1:n_v, :), ...
               'offsets', terms(:, n_v + 1, :), 'parameter_terms', terms(:, n_v + 2:end, :), ...
               'parameter_names', {plant.parameter_names}, ...
               'parameter_range', plant.parameter_range, ...
               'parameter_offset', plant.parameter_offset, ...
               'u_offset', plant.u_offset(1:m.n_u, 1), 'p_rate', m.p_rate / m.dt, 'error', 0);
    [c.A, c.B, c.C, c.D] = pyrolpv.internal.split(c.M, n_z);
    shared = {'n_z', 'n_p', 'n_u', 'u_names', 'p_range', 'p_samples', 'z_range', 'u_range', ...
              'selftest'};
    if is_velocity
        shared = [shared, {'p_weights', 'p_offset', 'points', 'along', 'along_range', ...
                           'along_map', 'trim_map'}];
    end
    if isfield(m, 'p_vertices')
        shared = [shared, {'p_vertices'}];
    end
    for name = shared
        c.(name{1}) = m.(name{1});
    end
    for k = 1:size(p, 1)
        again = sampled(pyrolpv.internal.affine(c.M, p(k, :)), n_z, m.dt, method);
        c.error = max(c.error, pyrolpv.internal.gap(m, discrete(:, 1:n_v, k), again));
    end
    if is_velocity && c.error > 0.1
        warning('pyrolpv:conversion', ...
                ['In continuous time this form is not affine in p, and misses its own responses ', ...
                 'by up to %.0f%%. Design in discrete time, or convert each frozen system.'], ...
                100 * c.error);
    end
    if m.n_u > 0 && strcmp(method, 'zoh')
        scales = [ones(1, n_z), pyrolpv.internal.spread(m.u_range)'];
        some = @(pages) pages(:, 1:n_v, 1:min(size(p, 1), 30)) .* scales;
        c.error = max(c.error, pyrolpv.internal.ringing(some(discrete), some(exact), n_z, m.dt));
    end
end

function p = samples(m)
    % The centre of the box and the data, and if those do not span the box, more.
    centre = mean(m.p_range, 2)';
    p = centre;
    if m.n_p > 0
        p = [centre; m.p_samples];
        if rank(p - centre) < m.n_p
            p = [p; centre + full(diag(m.p_range(:, 2)' - centre))];
        end
    end
end

function M = converted(M, n, dt, method)
    if dt <= 0
        error('pyrolpv:argument', 'The system needs a sample time in seconds, but has %g.', dt);
    end
    [A, B, C, D] = pyrolpv.internal.split(M, n);
    check_poles(eig(A), method);
    I = eye(n);
    if strcmp(method, 'tustin')
        right = (A + I) \ [A - I, B];
        M = [2 / dt * right; [C, D] - C * right];
    else
        % Balancing keeps the digits of signals in very different units.
        [T, A] = balance(A, 'noperm');
        back = diag(T) ./ diag(T)';
        % Octave warns of some complex poles that do have a logarithm.
        before = warning('off', 'Octave:logm:non-principal');
        L = real(logm([A, I; zeros(n), I])) / dt;
        warning(before);
        M = [L(1:n, 1:n) .* back, (L(1:n, n + 1:end) .* back) * B; C, D];
    end
end

function M = sampled(M, n, dt, method)
    [A, B, C, D] = pyrolpv.internal.split(M, n);
    if strcmp(method, 'tustin')
        right = (eye(n) - A * dt / 2) \ [A, B] * dt;
        M = [right + eye(size(right)); [C, D] + C * right / 2];
    else
        whole = expm(dt * [A, eye(n); zeros(n, 2 * n)]);
        M = [whole(1:n, 1:n), whole(1:n, n + 1:end) * B; C, D];
    end
end

function check_poles(poles, method)
    near = 1e-10;
    lost = poles(real(poles) < near & abs(imag(poles)) < near);
    if strcmp(method, 'tustin') && any(abs(poles + 1) < near)
        error('pyrolpv:pole', ...
              ['A pole at -1 swings at the Nyquist frequency, and has no match in continuous ', ...
               'time. Fit data with a shorter sample time, or a lower order.']);
    elseif strcmp(method, 'zoh') && ~isempty(lost)
        error('pyrolpv:pole', ...
              ['A pole at %.3g has no logarithm: no system under a held input has a pole at ', ...
               'zero or on the negative axis. Use ''method'', ''tustin''. Such a pole is often ', ...
               'a delay, or a spare state that a lower order removes.'], real(lost(1)));
    end
end
