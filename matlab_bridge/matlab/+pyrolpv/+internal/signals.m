function chosen = signals(m, names, more)
    % SIGNALS  For each of NAMES its kind, which is 1 for an output of m, 2 for a state and 3 for
    %   an entry of z, and its place among those. An error lists MORE names as choices too.
    if ~(ischar(names) || isstring(names) || iscellstr(names)) || isempty(names)
        error('pyrolpv:argument', 'outputs must be a name, or a cell array of names.');
    end
    names = reshape(unique(cellstr(names), 'stable'), [], 1);
    [~, ~, fitted] = pyrolpv.internal.kind(m);
    groups = {m.y_names, fitted.x_names, pyrolpv.internal.numbered('z', m.n_z, 1)};
    [kinds, places] = deal(zeros(numel(names), 1));
    for i = 1:numel(names)
        found = cellfun(@(group) find(strcmp(group, names{i})), groups, 'UniformOutput', false);
        % A file leaves out the default names of very many states.
        if isempty(fitted.x_names) && ~isempty(regexp(names{i}, '^x[1-9]\d*$', 'once'))
            number = str2double(names{i}(2:end));
            found{2} = number(number <= fitted.n_x);
        end
        first = find(~cellfun(@isempty, found), 1);
        if isempty(first)
            listed = '';
            if nargin > 2 && ~isempty(more)
                listed = sprintf('%s, ', more{:});
            end
            error('pyrolpv:argument', ...
                  'Unknown signal ''%s'': name %sone of y_names or x_names, or z1, z2, ...', ...
                  names{i}, listed);
        end
        [kinds(i), places(i)] = deal(first, found{first});
    end
    chosen = struct('names', {names}, 'kinds', kinds, 'places', places, ...
                    'is_curved', any(kinds == 2) && ~isempty(fitted.decoder));
end
