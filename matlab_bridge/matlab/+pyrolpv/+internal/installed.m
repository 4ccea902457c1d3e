function [answer, name] = installed(toolbox)
    % INSTALLED  Whether 'ss', MathWorks' 'lpvss' or 'LPVcore' is on the path, and its class.
    %   Old releases of LPVcore call their class lpvss too, and have a +LPVcore folder without it.
    name = toolbox;
    if strcmp(toolbox, 'ss')
        answer = ~isempty(which('ss'));
    elseif strcmp(toolbox, 'lpvss')
        answer = ~isempty(which('lpvss')) && ~from_lpvcore('lpvss');
    elseif ~isempty(find_class('LPVcore.lpvss'))
        answer = true;
        name = 'LPVcore.lpvss';
    else
        answer = from_lpvcore('lpvss');
        name = 'lpvss';
    end
end

function description = find_class(name)
    try
        description = meta.class.fromName(name);
    catch
        % Where MATLAB gives an empty result, Octave raises an error.
        description = [];
    end
end

function answer = from_lpvcore(name)
    description = find_class(name);
    parents = {};
    if ~isempty(description)
        parents = description.SuperclassList;
    end
    if ~iscell(parents)
        parents = num2cell(parents);
    end
    answer = any(cellfun(@(parent) strcmp(parent.Name, 'lpvlfr'), parents));
end
