function [z_next, y, p] = step(s, z, u, option, w)
    % STEP  One sample of the self-scheduled model.
    %   [z_next, y, p] = pyrolpv.step(s, z, u) takes vectors z and u and gives columns. Leave u
    %   out for a model without inputs. s is pyrolpv.step_parameters(m); the model m itself
    %   works too, more slowly, outside Simulink.
    %
    %   pyrolpv.step(s, z, u, 'parameters', w) takes the operating parameters as a vector, in the
    %   order of m.parameter_names. With m in place of s they may also be given by name, as to
    %   pyrolpv.simulate, and a value outside the training data gets a warning.
    %
    %   In Simulink, put this in a MATLAB Function block, give s the scope Parameter, and feed
    %   z_next back to z through a Unit Delay that starts at pyrolpv.initial_state(m, x0)
    %   and has the sample time m.dt:
    %
    %       function [z_next, y] = plant(z, u, s)
    %       [z_next, y] = pyrolpv.step(s, z, u);
    %
    %   See also pyrolpv.step_parameters, pyrolpv.simulate.

    %#codegen
    narginchk(2, 5);
    if nargin < 3
        u = zeros(0, 1);
    end
    if nargin < 4
        w = zeros(0, 1);
    else
        assert(nargin == 5 && strcmpi(option, 'parameters'), 'pyrolpv:argument', ...
               'After u, give only ''parameters'' and their values.');
    end
    if isfield(s, 'file_format')
        [z_next, y, p] = checked_step(pyrolpv.step_parameters(s), z, u, in_order(s, w));
    else
        [z_next, y, p] = checked_step(s, z, u, w);
    end
end

function w = in_order(m, w)
    m = pyrolpv.internal.upgraded(m);
    if isempty(w) || ~isnumeric(w)
        w = pyrolpv.internal.parameters(m, struct('parameters', {w}), 1);
    elseif is_signal(w, numel(m.parameter_names))
        pyrolpv.internal.warn_if_outside(m, double(w(:)'));
    end
end

function [z_next, y, p] = checked_step(s, z, u, w)
    assert(isfield(s, 'origin'), 'pyrolpv:argument', ...
           'The first argument must come from pyrolpv.step_parameters.');
    assert(is_signal(z, s.n_z), 'pyrolpv:argument', 'z must be a real vector of n_z values.');
    assert(is_signal(u, s.n_u), 'pyrolpv:argument', 'u must be a real vector of n_u values.');
    assert(is_signal(w, numel(s.origin) - s.n_z - s.n_u), 'pyrolpv:argument', ...
           '''parameters'' must be a real vector with a value for each of m.parameter_names.');
    [z_next, y, p] = pyrolpv.internal.advance(s, double(z(:)), [double(u(:)); double(w(:))]);
end

function answer = is_signal(values, count)
    answer = (isnumeric(values) || islogical(values)) && isreal(values) && ...
             numel(values) == count && (isvector(values) || count == 0);
end
