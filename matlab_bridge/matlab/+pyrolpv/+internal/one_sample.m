function column = one_sample(name, values, width)
    % ONE_SAMPLE  A row or column of WIDTH finite values, as a column.
    column = pyrolpv.internal.as_rows(name, values, width)';
    if size(column, 2) ~= 1
        error('pyrolpv:argument', '%s must be one sample of %d values, not %d samples.', ...
              name, width, size(column, 2));
    end
end
