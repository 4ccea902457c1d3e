function m = check_model(m)
    % CHECK_MODEL  Refuse all but a fitted model. It comes back upgraded.
    m = pyrolpv.internal.check_lpv(m);
    if ~strcmp(pyrolpv.internal.kind(m), 'model')
        error('pyrolpv:argument', ...
              'This takes the fitted model, not its %s form: pass the form''s field model.', m.form);
    end
end
