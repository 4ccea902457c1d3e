function along = located(m, names)
    % LOCATED  Where the fitted model has NAMES: the place of each among its inputs and parameters,
    %   or else 0, and the others as signals gives them. model/along.py is the twin of this.
    names = names(:);
    for i = 1:numel(names)
        if nnz(strcmp(names, names{i})) > 1
            error('pyrolpv:argument', '%s is given twice.', names{i});
        elseif any(strcmp(names{i}, m.u_names)) && any(strcmp(names{i}, m.y_names))
            error('pyrolpv:argument', '%s is both an input and an output: rename one.', names{i});
        end
    end
    exogenous = [m.u_names(:); m.parameter_names(:)];
    [~, places] = ismember(names, exogenous);
    along = struct('places', places, 'others', []);
    if ~all(places)
        along.others = pyrolpv.internal.signals(m, names(places == 0), exogenous);
    end
end
