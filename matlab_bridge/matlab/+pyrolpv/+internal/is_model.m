function answer = is_model(value)
    % IS_MODEL  Whether a value carries the mark of a model file.
    answer = isstruct(value) && isscalar(value) && isfield(value, 'file_format') && ...
             isequal(value.file_format, 'pyrolpv');
end
