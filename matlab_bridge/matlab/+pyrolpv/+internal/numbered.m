function names = numbered(prefix, count, digits)
    % NUMBERED  A column of names from 1 to COUNT, padded with zeros to DIGITS digits.
    names = cell(count, 1);
    for i = 1:count
        names{i} = sprintf('%s%0*d', prefix, digits, i);
    end
end
