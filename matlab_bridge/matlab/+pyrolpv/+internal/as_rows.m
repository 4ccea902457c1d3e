function [rows, was_column] = as_rows(name, values, width)
    % AS_ROWS  Finite doubles with a row a sample and WIDTH columns.
    %   A column of WIDTH entries is one sample. For a width of one, a row is a series.
    if ~(isnumeric(values) || islogical(values)) || ~isreal(values)
        error('pyrolpv:argument', '%s must hold real numbers.', name);
    end
    rows = full(double(values));
    was_column = width > 1 && iscolumn(rows) && numel(rows) == width;
    if was_column || (width == 1 && isrow(rows))
        rows = rows';
    elseif width == 0 && isempty(rows)
        rows = zeros(max(size(rows, 1), 1), 0);
    end
    if ~ismatrix(rows) || size(rows, 2) ~= width
        hint = '';
        if size(rows, 1) == width && ~isempty(rows)
            hint = ' It looks transposed: give it a row a sample.';
        end
        error('pyrolpv:argument', '%s is %s, but needs %d columns.%s', name, ...
              pyrolpv.internal.size_text(size(values)), width, hint);
    end
    [column, row] = find(~isfinite(rows'), 1);
    if ~isempty(row)
        error('pyrolpv:argument', '%s has NaN or infinity at sample %d, channel %d.', ...
              name, row, column);
    end
end
