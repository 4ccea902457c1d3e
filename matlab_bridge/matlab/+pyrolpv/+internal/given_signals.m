function values = given_signals(form, given, counts)
    % GIVEN_SIGNALS  The values of a form's named signals, a column a sample. They are GIVEN by
    %   name with COUNTS as in by_name, or as numbers with a row a sample.
    if ~pyrolpv.internal.is_along(form)
        error('pyrolpv:argument', ...
              'This has no named signals. Make a form with velocity_form(..., along=) in Python.');
    elseif isnumeric(given) && ~isempty(given)
        rows = pyrolpv.internal.as_rows('signals', given, numel(form.along));
    else
        rows = pyrolpv.internal.by_name('signal', given, form.along, counts);
    end
    for i = find(pyrolpv.internal.outside(form.along_range, rows))
        warning('pyrolpv:beyondData', ...
                ['%s is outside the range of this form, %.6g to %.6g, so the edge of that ', ...
                 'range was taken.'], form.along{i}, form.along_range(i, :));
    end
    values = rows';
end
