function m = check_file(m)
    % CHECK_FILE  Check a model's fields, as schema.py does, and give empty ones their shapes.
    newest = 4;
    if whole(m, 'format_version', 1) > newest
        refuse(['it has format version %d, and this +pyrolpv folder reads up to version %d. ', ...
                'Use the folder of the pyrolpv that wrote it'], m.format_version, newest);
    elseif m.format_version == 1 || (m.format_version > 3 && ~isfield(m, 'form'))
        m = fitted_model(m);
    else
        m = with_model_inside(m);
    end
end

function m = with_model_inside(m)
    form = field(m, '', 'form');
    if ~(ischar(form) && any(strcmp(form, {'velocity', 'observer', 'controller'})))
        refuse('form must be velocity, observer or controller. Save the form in discrete time');
    end
    m.model = inner(m, 'model', @fitted_model);
    if strcmp(form, 'velocity')
        m = velocity_form(m, m.model);
        return
    end
    if strcmp(form, 'controller')
        m.velocity = inner(m, 'velocity', @(part) velocity_form(part, m.model));
    end
    m = pyrolpv.internal.upgraded(m);
    [n_z, n_u, n_y] = deal(m.model.n_z, m.model.n_u, m.model.n_y);
    m = arrays(m, '', {'process_noise', [n_z, n_z]
                       'sensor_noise', [n_y, 1]
                       'z_mean', [n_z, 1]
                       'z_covariance', [n_z, n_z]
                       'load_noise', [n_u, 1]}, true);
    m = arrays(m, '', {'y_spread', [n_y, 1]}, false);
    if any(m.load_noise < 0)
        refuse('load_noise must not be negative');
    elseif ~all(m.y_spread > 0)
        refuse('y_spread must be positive');
    end
    if n_y == 0 || any(m.sensor_noise <= 0)
        refuse('sensor_noise must be positive, for at least one output');
    end
    for name = {'process_noise', 'z_covariance'}
        unit = sqrt(abs(diag(m.(name{1})))) + 1e-150;
        unit = m.(name{1}) ./ (unit * unit');
        if norm(unit - unit', 'fro') > 1e-9 * n_z || min(eig(unit + unit')) < -2e-9
            refuse('%s must be symmetric, with no negative eigenvalue', name{1});
        end
    end
    prefix = 'selftest.';
    N = size(field(field(m, '', 'selftest'), prefix, 'y'), 1);
    m.selftest = arrays(m.selftest, prefix, {'u', [N, n_u]; 'y', [N, n_y]}, false);
    m.selftest = stored_parameters(m.selftest, m.model);
    if strcmp(form, 'observer')
        m.selftest = arrays(m.selftest, prefix, {'z', [N, n_z]}, false);
    else
        m = controller(m);
    end
end

function part = inner(m, name, check)
    part = field(m, '', name);
    field(part, [name, '.'], 'format_version');
    try
        whole(part, 'format_version', 1);
        part = check(part);
    catch failure
        refuse('%s.%s', name, failure.message);
    end
end

function m = controller(m)
    [n, n_u, n_f] = deal(size(field(m, '', 'correction'), 1), m.model.n_u, m.velocity.n_y);
    n_e = numel(field(m.selftest, 'selftest.', 'reference'));
    if n_e < 1 || n_e > n_f
        refuse('selftest.reference must have from 1 to %d entries', n_f);
    end
    if ~all(ismember(m.velocity.y_names, m.model.y_names))
        refuse('velocity.y_names must be outputs of the model');
    end
    count = numel(field(m, '', 'bandwidth'));
    if count ~= 1 && count ~= n_e
        refuse('bandwidth must have one entry, or %d', n_e);
    end
    m = arrays(m, '', {'bandwidth', [count, 1]
                       'smoothing', [1, 1]
                       'correction', [n, n_u]
                       'K', [n + n_u, n + n_e, m.velocity.n_p + 1]
                       'F', [n + n_u, n_e + n_f + n_u, m.velocity.n_p + 1]}, true);
    m = arrays(m, '', {'limits', [n_u, 2]; 'rate_limits', [n_u, 2]; 'bound', [1, 1]}, false);
    m.disturbances = cells(m, '', 'disturbances', numel(field(m, '', 'disturbances')));
    if whole(m, 'looks_ahead', 0) > 1
        refuse('looks_ahead must be 0 or 1');
    elseif ~iscellstr(m.disturbances) || ...
            numel(intersect(m.disturbances, m.model.u_names)) < numel(m.disturbances)
        refuse('disturbances must be distinct inputs of the model');
    elseif isnan(m.bound)
        refuse('bound holds NaN');
    elseif any(isnan(m.limits(:)))
        refuse('limits holds NaN');
    elseif any(m.limits(:, 1) > m.limits(:, 2))
        refuse('limits has a lower bound above its upper bound');
    end
    check_bounds(m, {'rate_limits'});
    if ~all(m.rate_limits(:, 1) < 0 & m.rate_limits(:, 2) > 0)
        refuse('rate_limits must have a negative and a positive bound for each input');
    end
    m.selftest = arrays(m.selftest, 'selftest.', {'u0', [n_u, 1]
                                                  'y0', [m.model.n_y, 1]
                                                  'reference', [n_e, 1]}, true);
end

function m = velocity_form(m, fitted)
    m.model = fitted;
    m.n_z = whole(m, 'n_z', 1);
    shared = {'dt', 'n_u', 'u_range', 'u_names'};
    if m.n_z > fitted.n_z
        refuse('n_z is above model.n_z');
    elseif m.n_z == fitted.n_z
        shared{end + 1} = 'z_range';
    end
    for name = shared
        [own, wanted] = deal(field(m, '', name{1}), m.model.(name{1}));
        if ~isequal(own(:), wanted(:)) && ~(isempty(own) && isempty(wanted))
            refuse('%s differs from model.%s', name{1}, name{1});
        end
        m.(name{1}) = wanted;
    end
    [m.n_p, m.n_y] = deal(whole(m, 'n_p', 0), whole(m, 'n_y', 0));
    m = affine_part(m);
    count = size(field(m, '', 'points'), 1);
    m = arrays(m, '', {'points', [max(count, 1), fitted.n_z + m.n_u + numel(fitted.parameter_names)]
                       'p_samples', [count, m.n_p]
                       'p_weights', [fitted.n_z + m.n_y, fitted.n_z + m.n_u, m.n_p]
                       'p_offset', [m.n_p, 1]}, true);
    m = arrays(m, '', {'errors', [max(numel(field(m, '', 'errors')), m.n_p + 1), 1]}, false);
    if ~isfinite(m.errors(m.n_p + 1))
        refuse('errors holds NaN or infinity');
    elseif whole(m, 'format_version', 1) > 2
        count = max(size(field(m, '', 'p_vertices'), 1), 1);
        m = arrays(m, '', {'p_vertices', [count, m.n_p]}, true);
        for name = {'order_errors', 'bandwidth'}
            field(m, '', name{1});
        end
    end
    if isfield(m, 'weight_terms') && ~isempty(m.weight_terms)
        m = arrays(m, '', {'weight_terms', [2, size(m.weight_terms, 2)]}, true);
        if m.weight_terms(2, 1) ~= 1
            refuse('weight_terms must have a denominator that starts with 1');
        end
    end
    if m.n_y > 0
        pyrolpv.internal.signals(m.model, m.y_names);
    elseif m.model.n_y > 0
        refuse('n_y is 0, but the model has outputs');
    end
    if ~isempty(field(m, '', 'bode_error'))
        m = arrays(m, '', {'bode_error', [1, 1]}, true);
    end
    m = named_signals(m);
end

function m = named_signals(m)
    count = numel(field(m, '', 'along'));
    m.along = cells(m, '', 'along', count);
    if ~iscellstr(m.along)
        refuse('along must hold rows of characters');
    end
    m = arrays(m, '', {'along_range', [count, 2]}, true);
    check_bounds(m, {'along_range'});
    if count == 0
        return
    end
    m.along_map = network(m, 'along_map', count, m.n_p);
    m.trim_map = network(m, 'trim_map', count, m.n_z + m.n_u + m.n_y);
    missing = setdiff(m.model.parameter_names, m.along);
    if ~isempty(missing)
        refuse('along lacks the parameter %s', missing{1});
    end
    try
        pyrolpv.internal.located(m.model, m.along);
    catch failure
        refuse('along is not of the model. %s', regexprep(failure.message, '\.$', ''));
    end
end

function check_bounds(m, fields)
    for name = fields
        if any(diff(m.(name{1}), 1, 2) < 0)
            refuse('%s has a lower bound above its upper bound', name{1});
        end
    end
end

function m = affine_part(m)
    % What a model and a velocity form both have.
    [n_z, n_p, n_u, n_y] = deal(m.n_z, m.n_p, m.n_u, m.n_y);
    m = arrays(m, '', {'dt', [1, 1]
                       'M', [n_z + n_y, n_z + n_u, n_p + 1]
                       'A', [n_z, n_z, n_p + 1]
                       'B', [n_z, n_u, n_p + 1]
                       'C', [n_y, n_z, n_p + 1]
                       'D', [n_y, n_u, n_p + 1]
                       'p_range', [n_p, 2]
                       'p_samples', [size(field(m, '', 'p_samples'), 1), n_p]
                       'z_range', [n_z, 2]
                       'u_range', [n_u, 2]}, true);
    m = arrays(m, '', {'p_rate', [n_p, 2]}, false);
    if m.dt <= 0
        refuse('dt must be positive');
    end
    check_bounds(m, {'p_range', 'p_rate', 'z_range', 'u_range'});
    m = pyrolpv.internal.check_lpv(m);
    m.u_names = names(m, 'u_names', n_u);
    m.y_names = names(m, 'y_names', n_y);
    field(m, '', 'written_by');
    m.selftest = stored_run(field(m, '', 'selftest'), n_z, n_p, n_u, n_y);
end

function m = fitted_model(m)
    for name = {'n_z', 'lags'}
        m.(name{1}) = whole(m, name{1}, 1);
    end
    for name = {'n_p', 'n_u', 'n_y', 'n_x', 'from_past'}
        m.(name{1}) = whole(m, name{1}, 0);
    end
    [n_z, n_p, n_u, n_y, n_x] = deal(m.n_z, m.n_p, m.n_u, m.n_y, m.n_x);
    if m.from_past ~= (n_x == 0)
        refuse('from_past must be 1 if n_x is 0, and else 0');
    end
    m = affine_part(m);
    n_w = numel(field(m, '', 'parameter_names'));
    m.parameter_names = names(m, 'parameter_names', n_w);
    if any(ismember(m.parameter_names, m.u_names))
        refuse('parameter_names must differ from u_names');
    end
    n_s = m.lags * (n_x + (n_x == 0) * (n_y + n_u + n_w));
    m = arrays(m, '', {'z_offset', [n_z, 1]
                       'y_offset', [n_y, 1]
                       'u_offset', [n_u, 1]
                       'parameter_offset', [n_w, 1]
                       'parameter_range', [n_w, 2]
                       'parameter_terms', [n_z + n_y, n_w, n_p + 1]
                       'Q', [n_s, n_z]
                       'W', [n_s, n_z]
                       'x_offset', [n_s, 1]}, true);
    check_bounds(m, {'parameter_range'});
    m.x_names = names(m, 'x_names', n_x * ~isempty(field(m, '', 'x_names')));
    m.scheduling_map = network(m, 'scheduling_map', n_z + n_u + n_w, n_p);
    if ~isempty(field(m, '', 'encoder'))
        m.encoder = network(m, 'encoder', n_s, n_z);
    end
    if ~isempty(field(m, '', 'decoder'))
        m.decoder = network(m, 'decoder', n_z, n_s);
    end
    if ~isempty(field(m, '', 'lyapunov'))
        m = arrays(m, '', {'lyapunov', [n_z, n_z]}, true);
    end
    for name = {'singular_values', 'structure', 'training'}
        field(m, '', name{1});
    end
    m.selftest = stored_parameters(stored_projection(m.selftest, n_z, n_s), m);
end

function refuse(varargin)
    error('pyrolpv:modelFile', varargin{:});
end

function value = field(parent, prefix, name)
    if ~isstruct(parent) || ~isscalar(parent)
        refuse('%s must be a struct', prefix(1:end - 1));
    elseif ~isfield(parent, name)
        refuse('%s%s is missing: the file is cut off, or was saved without it', prefix, name);
    end
    value = parent.(name);
end

function value = array(value, name, shape, finite)
    if ~(isa(value, 'double') || isinteger(value) || islogical(value)) || ~isreal(value) || ...
            issparse(value)
        refuse('%s must be a full array of real doubles', name);
    end
    found = size(value);
    found(end + 1:numel(shape)) = 1;
    if ~isequal(found, shape) && ~(isempty(value) && any(shape == 0))
        refuse('%s is %s, but must be %s', name, pyrolpv.internal.size_text(size(value)), ...
               pyrolpv.internal.size_text(shape));
    end
    if finite && ~all(isfinite(value(:)))
        refuse('%s holds NaN or infinity', name);
    end
    value = reshape(double(value), shape);
end

function parent = arrays(parent, prefix, shapes, finite)
    for i = 1:size(shapes, 1)
        name = shapes{i, 1};
        value = array(field(parent, prefix, name), [prefix, name], shapes{i, 2}, finite);
        parent.(name) = value;
    end
end

function value = whole(m, name, least)
    value = array(field(m, '', name), name, [1, 1], true);
    if value < least || value ~= round(value)
        refuse('%s is %g, but must be a whole number of at least %d', name, value, least);
    end
end

function value = cells(parent, prefix, name, count)
    value = field(parent, prefix, name);
    if ~iscell(value)
        refuse('%s%s must be a cell array', prefix, name);
    elseif numel(value) ~= count
        refuse('%s%s has %d entries, but must have %d', prefix, name, numel(value), count);
    end
    value = value(:);
end

function value = names(m, name, count)
    value = cells(m, '', name, count);
    if ~iscellstr(value) || numel(unique(value)) < count || any(cellfun(@isempty, strtrim(value)))
        refuse('%s must be distinct and not blank', name);
    end
end

function net = network(m, name, n_in, n_out)
    prefix = [name, '.'];
    net = arrays(field(m, '', name), prefix, {'input_offset', [n_in, 1]
                                              'input_scale', [n_in, 1]
                                              'output_offset', [n_out, 1]
                                              'output_scale', [n_out, 1]}, true);
    if ~all(net.input_scale)
        refuse('%sinput_scale holds a zero', prefix);
    end
    count = numel(field(net, prefix, 'activations'));
    for part = {'activations', 'weights', 'biases'}
        net.(part{1}) = cells(net, prefix, part{1}, count);
    end
    if count == 0 || ~iscellstr(net.activations) || ~strcmp(net.activations{end}, 'linear') || ...
            ~all(pyrolpv.internal.activation_codes(net))
        refuse('%sactivations must be among linear, tanh, relu, sigmoid, softplus, %s', ...
               prefix, 'and end in linear');
    end
    widths = [n_in; cellfun(@numel, net.biases)];
    widths(end) = n_out;
    for i = 1:count
        net.weights{i} = array(net.weights{i}, sprintf('%sweights{%d}', prefix, i), ...
                               [widths(i + 1), widths(i)], true);
        net.biases{i} = array(net.biases{i}, sprintf('%sbiases{%d}', prefix, i), ...
                              [widths(i + 1), 1], true);
    end
end

function test = stored_run(test, n_z, n_p, n_u, n_y)
    prefix = 'selftest.';
    N = max(size(field(test, prefix, 'z'), 1) - 1, 1);
    test = arrays(test, prefix, {'y', [N, n_y]; 'z', [N + 1, n_z]; 'p', [N, n_p]}, false);
    test = arrays(test, prefix, {'u', [N, n_u]}, true);
end

function test = stored_parameters(test, fitted)
    n_w = numel(fitted.parameter_names);
    if n_w > 0
        test = arrays(test, 'selftest.', {'parameters', [size(test.u, 1), n_w]}, true);
    end
end

function test = stored_projection(test, n_z, n_s)
    prefix = 'selftest.';
    count = numel(field(test, prefix, 's_entries'));
    test = arrays(test, prefix, {'s_entries', [count, 1]
                                 's_decoded', [count, 1]
                                 'z_encoded', [n_z, 1]}, true);
    if any(test.s_entries < 1 | test.s_entries > n_s | mod(test.s_entries, 1) ~= 0)
        refuse('selftest.s_entries must be whole numbers from 1 to %d', n_s);
    end
end
