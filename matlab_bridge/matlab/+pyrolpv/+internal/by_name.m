function rows = by_name(noun, given, names, counts, read)
    % BY_NAME  A column for each of NAMES, from a struct or a cell of names and values.
    %   Each is one value or a signal with one of COUNTS rows; with [], as many as the longest has.
    %   One that is shorter than COUNTS(1) had its first value before. READ stands in for as_rows.
    if nargin < 5
        read = @pyrolpv.internal.as_rows;
    end
    [keys, values] = pairs(noun, given);
    for i = 1:numel(keys)
        if ~any(strcmp(keys{i}, names))
            known = ['use ', strjoin(names(:)', ', ')];
            if isempty(names)
                known = 'there are none';
            end
            error('pyrolpv:argument', 'Unknown %s ''%s'': %s.', noun, keys{i}, known);
        elseif nnz(strcmp(keys{i}, keys)) > 1
            error('pyrolpv:argument', 'The %s %s is given twice.', noun, keys{i});
        end
    end
    if isempty(counts)
        counts = max([1; cellfun(@numel, values(:))]);
    end
    rows = zeros(counts(1), numel(names));
    for i = 1:numel(names)
        [label, is_it] = deal(['The ', noun, ' ', names{i}], strcmp(names{i}, keys));
        if ~any(is_it)
            error('pyrolpv:argument', ...
                  '%s is missing: give the %ss by name, as in {''%s'', value}.', ...
                  label, noun, names{i});
        end
        column = read(label, values{is_it}, 1);
        if isempty(column) || ~any(numel(column) == [1, counts])
            more = '';
            if counts(1) > 1
                more = [', or ', strjoin(cellstr(num2str(counts(:), '%-d'))', ' or ')];
            end
            error('pyrolpv:argument', '%s has %d values, but needs one%s.', ...
                  label, numel(column), more);
        end
        rows(:, i) = column(max((1:counts(1)) - counts(1) + numel(column), 1));
    end
end

function [keys, values] = pairs(noun, given)
    is_name = @(name) (ischar(name) && isrow(name)) || (isstring(name) && isscalar(name));
    if isempty(given)
        [keys, values] = deal({});
    elseif isstruct(given) && isscalar(given)
        [keys, values] = deal(fieldnames(given), struct2cell(given));
    elseif iscell(given) && isvector(given) && mod(numel(given), 2) == 0 && ...
            all(cellfun(is_name, given(1:2:end)))
        keys = cellfun(@char, given(1:2:end), 'UniformOutput', false);
        values = given(2:2:end);
    else
        error('pyrolpv:argument', ...
              'Give the %ss by name, as in struct(''mass'', 2.5) or {''mass'', 2.5}.', noun);
    end
end
