function chosen = options(pairs, names)
    % OPTIONS  Name-value pairs as a struct, with a field for each of NAMES that was given.
    chosen = struct();
    for i = 1:2:numel(pairs)
        name = pairs{i};
        if ~(ischar(name) || isstring(name)) || i == numel(pairs)
            error('pyrolpv:argument', 'Options come as pairs of a name and a value: %s.', ...
                  strjoin(names, ', '));
        end
        chosen.(pyrolpv.internal.one_of('option', name, names)) = pairs{i + 1};
    end
end
