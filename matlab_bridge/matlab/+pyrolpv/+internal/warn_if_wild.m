function warn_if_wild(m, wild)
    % WARN_IF_WILD  WILD has a row for each output of the model, and marks what was skipped.
    names = m.y_names(any(wild, 2));
    if ~isempty(names)
        warning('pyrolpv:wild', ...
                ['The observer skipped a wild measurement of %s. If there are many, check that ', ...
                 'u and y are in the range and the units of the training data.'], ...
                strjoin(names(:)', ', '));
    end
end
