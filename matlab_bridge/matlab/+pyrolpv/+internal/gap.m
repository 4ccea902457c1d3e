function worst = gap(m, exact, other)
    % GAP  The largest difference between the frequency responses of two matrices [A, B; C, D], as
    %   a share of the output's peak. analysis/peak_error.py is the twin of this.
    slowest = 1e-4;
    angles = [logspace(log10(slowest), log10(pi), 60), abs(angle(eig(exact(1:m.n_z, 1:m.n_z))))'];
    [first, second] = deal(responses(m, exact, (1 + slowest) * exp(1i * angles)), ...
                           responses(m, other, (1 + slowest) * exp(1i * angles)));
    peaks = max(abs(first), [], 2);
    worst = max(max(abs(second - first), [], 2) ./ (peaks + (peaks == 0)));
end

function values = responses(m, M, points)
    % A row for each output, and a column for each input and point.
    z = pyrolpv.internal.spread(m.z_range);
    M = M .* [z; pyrolpv.internal.spread(m.u_range)]' ./ [z; ones(size(M, 1) - m.n_z, 1)];
    if m.n_u == 0
        M = [M, eye(size(M))];
    end
    [A, B, C, D] = pyrolpv.internal.split(M, m.n_z);
    values = cell(1, numel(points));
    for i = 1:numel(points)
        values{i} = C * ((points(i) * eye(m.n_z) - A) \ B) + D;
    end
    values = [values{:}];
end
