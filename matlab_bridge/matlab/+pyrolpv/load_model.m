function m = load_model(file)
    % LOAD_MODEL  Read and check a model that pyrolpv saved.
    %   m = pyrolpv.load_model('plant.mat') gives a struct with the file's fields, among them
    %   dt, n_z, n_p, n_u, n_y, A, B, C, D (a term a page) and p_range. It also reads a model
    %   that was saved again with save(file, 'm') or save(file, '-struct', 'm').
    %   The file of a velocity form has those fields too, and the fitted model in m.model.
    %   That of an observer or a controller has m.model, and is for pyrolpv.observe and loop_start.
    %   Fields that an older file lacks get values with which it works as it always did.
    %
    %   A file that is foreign, cut off, inconsistent or from a newer pyrolpv is an error,
    %   with the identifier pyrolpv:modelFile.
    %
    %   See also pyrolpv.simulate, pyrolpv.selftest, pyrolpv.to_lpvss, pyrolpv.to_lpvcore.
    narginchk(1, 1);
    if isstring(file) && isscalar(file)
        file = char(file);
    end
    if ~ischar(file) || ~isrow(file)
        error('pyrolpv:argument', 'Give the name of a model file, such as ''plant.mat''.');
    end
    [~, ~, extension] = fileparts(file);
    if isempty(extension)
        file = [file, '.mat'];
    end
    try
        m = pyrolpv.internal.check_file(model_struct(read(file)));
    catch failure
        error('pyrolpv:modelFile', 'Cannot load %s: %s.', file, failure.message);
    end
end

function variables = read(file)
    if ~exist(file, 'file') || exist(file, 'dir')
        error('pyrolpv:modelFile', 'there is no such file');
    end
    try
        variables = load(file, '-mat');
    catch failure
        error('pyrolpv:modelFile', 'it is cut off, damaged or not a .mat file (%s)', ...
              failure.message);
    end
end

function m = model_struct(variables)
    if pyrolpv.internal.is_model(variables)
        m = variables;
        return
    end
    names = fieldnames(variables)';
    inner = names(cellfun(@(name) pyrolpv.internal.is_model(variables.(name)), names));
    if isempty(inner)
        error('pyrolpv:modelFile', 'it is not a pyrolpv model. It holds %s', ...
              strjoin(names(1:min(numel(names), 8)), ', '));
    elseif numel(inner) > 1
        error('pyrolpv:modelFile', 'it holds several models (%s). Save each by itself', ...
              strjoin(inner, ', '));
    end
    m = variables.(inner{1});
end
