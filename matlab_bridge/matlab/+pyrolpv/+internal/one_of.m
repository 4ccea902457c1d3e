function choice = one_of(what, value, choices)
    % ONE_OF  The entry of CHOICES that VALUE spells, in any case.
    if ~(ischar(value) || isstring(value))
        value = class(value);
    end
    match = strcmpi(char(value), choices);
    if ~any(match)
        error('pyrolpv:argument', 'Unknown %s ''%s'': use %s.', what, char(value), ...
              strjoin(choices, ', '));
    end
    choice = choices{match};
end
