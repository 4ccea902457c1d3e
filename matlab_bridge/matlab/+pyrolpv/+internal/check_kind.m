function m = check_kind(m, kinds)
    % CHECK_KIND  Refuse all but a loaded file of one of the KINDS. It comes back upgraded.
    if ~(pyrolpv.internal.is_model(m) && any(strcmp(pyrolpv.internal.kind(m), kinds)))
        error('pyrolpv:argument', 'The first argument must be a saved %s, from load_model.', ...
              strjoin(kinds, ' or '));
    end
    m = pyrolpv.internal.upgraded(m);
end
