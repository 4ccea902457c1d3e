function values = clipped(values, bounds)
    % CLIPPED  Columns moved into BOUNDS. Unlike min and max, it keeps a NaN.
    lost = isnan(values);
    values = min(max(values, bounds(:, 1)), bounds(:, 2));
    values(lost) = NaN;
end
