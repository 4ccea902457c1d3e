function gap = ringing(discrete, continuous, n, dt)
    % RINGING  How far pages [A, B; C, D] that agree at the samples are off between them, with a
    %   warning; or zero. At low frequencies, holding the input does little but delay a response by
    %   up to a sample. analysis/continuous.py has the twin of this.
    angles = linspace(0.01, 0.5, 50);
    gap = 0;
    for k = 1:size(discrete, 3)
        held = response(discrete(:, :, k), n, exp(1i * angles));
        found = response(continuous(:, :, k), n, 1i * angles / dt);
        advance = min(max(angle(found .* conj(held)), 0), reshape(angles, 1, 1, []));
        gaps = max(max(abs(found - held .* exp(1i * advance)), [], 3), [], 2);
        everywhere = [logspace(-4, log10(pi), 60), abs(angle(eig(discrete(1:n, 1:n, k))))'];
        both = cat(3, held, response(discrete(:, :, k), n, 1.0001 * exp(1i * everywhere)));
        peaks = max(max(abs(both), [], 3), [], 2);
        gap = max([gap; gaps ./ (peaks + (peaks == 0))]);
    end
    if gap < 0.1
        gap = 0;
        return
    end
    warning('pyrolpv:ringing', ...
            ['This model in continuous time is right at the sampling instants only. Between the ', ...
             'samples it rings, and its response at low frequencies is off by %.0f%% of the ', ...
             'peak. That comes of poles near zero, as from a dead time. Use ''method'', ', ...
             '''tustin''.'], 100 * gap);
end

function G = response(M, n, points)
    % A page for each point. Balancing keeps the digits of states in very different units.
    [A, B, C, D] = pyrolpv.internal.split(M, n);
    [T, A] = balance(A, 'noperm');
    G = zeros([size(D), numel(points)]);
    for i = 1:numel(points)
        G(:, :, i) = C * T * ((points(i) * eye(n) - A) \ (B ./ diag(T))) + D;
    end
end
