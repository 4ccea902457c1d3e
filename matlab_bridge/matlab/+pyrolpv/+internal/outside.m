function answer = outside(bounds, rows)
    % OUTSIDE  A row that marks the columns of ROWS which go beyond BOUNDS by over 1% of them.
    slack = 0.02 * pyrolpv.internal.spread(bounds);
    answer = any(rows < (bounds(:, 1) - slack)' | rows > (bounds(:, 2) + slack)', 1);
end
