function varargout = frozen(m, varargin)
    % FROZEN  The LTI model with the scheduling held at p, without the offsets.
    %   sys = pyrolpv.frozen(m, p) gives an ss with the model's names and sample time. Without
    %   the Control System Toolbox it warns, and gives a struct of A, B, C, D, Ts and names.
    %   [A, B, C, D] = pyrolpv.frozen(m, p) gives the matrices, and needs no toolbox.
    %   pyrolpv.frozen(m, p, 'outputs', names) puts out those outputs or states.
    %
    %   p has n_p values; leave it out for a linear model. If m is a velocity form, this is the
    %   response to small signals. For a fitted model it is not: see pyrolpv.linearize.
    %
    %   pyrolpv.frozen(form, struct('speed', 20, 'mass', 2.5)) freezes a form along signals at
    %   their values. A cell such as {'air speed', 20} takes any names.
    %
    %   K = pyrolpv.frozen(c, p) gives a controller's feedback, without its limits: from the errors
    %   (reference - y) of c.velocity.y_names to all the inputs. p is that of c.velocity, or its
    %   named signals.
    %
    %   See also pyrolpv.linearize, pyrolpv.schedule, pyrolpv.vertices.
    narginchk(1, 4);
    [place, given] = pyrolpv.internal.leading(varargin, {'outputs'});
    if pyrolpv.internal.is_model(m) && strcmp(pyrolpv.internal.kind(m), 'controller')
        varargout = of_controller(pyrolpv.internal.upgraded(m), place, given, nargout);
        return
    end
    m = pyrolpv.internal.check_lpv(m);
    M = pyrolpv.internal.affine(m.M, p_at(m, place));
    if isfield(given, 'outputs')
        [kind, ~, fitted] = pyrolpv.internal.kind(m);
        chosen = pyrolpv.internal.signals(m, given.outputs);
        check_linear(m, kind, chosen);
        if m.n_z == fitted.n_z
            M = pyrolpv.internal.with_outputs(fitted, chosen, M, mean(m.z_range, 2));
        elseif all(chosen.kinds == 1)
            M = M([(1:m.n_z)'; m.n_z + chosen.places], :);
        else
            error('pyrolpv:argument', ...
                  ['A form of a lower order keeps only its own outputs. Name the others as ', ...
                   'outputs of the velocity form, when you make it in Python.']);
        end
        m.y_names = chosen.names;
    end
    varargout = pyrolpv.internal.lti(m, M, nargout);
end

function p = p_at(m, place)
    if isstruct(place) || iscell(place)
        p = pyrolpv.internal.p_along(m, pyrolpv.internal.given_signals(m, place, 1));
    else
        p = pyrolpv.internal.one_sample('p', place, m.n_p);
    end
end

function results = of_controller(c, place, given, count)
    if isfield(given, 'outputs')
        error('pyrolpv:argument', 'A controller takes no ''outputs'': it puts out all the inputs.');
    end
    [M, n_states] = pyrolpv.internal.frozen_controller(c, p_at(c.velocity, place));
    errors = cellfun(@(name) [name, '_error'], c.velocity.y_names(:), 'UniformOutput', false);
    ports = struct('n_z', n_states, 'n_u', numel(errors), 'u_names', {errors}, ...
                   'y_names', {c.model.u_names}, 'dt', c.model.dt);
    results = pyrolpv.internal.lti(ports, M, count, 's');
end

function check_linear(m, kind, chosen)
    is_mixed = strcmp(kind, 'continuous') && strcmp(m.method, 'tustin') && any(chosen.kinds > 1);
    if is_mixed || (chosen.is_curved && ~strcmp(kind, 'model'))
        error('pyrolpv:argument', ...
              ['Those signals are not linear in this form''s state. Name them as the outputs ', ...
               'of the velocity form, when you make it in Python.']);
    elseif chosen.is_curved
        warning('pyrolpv:curvedDecoder', ...
                ['A frozen model has no z, so the decoder''s slope was taken in the middle of ', ...
                 'its range. pyrolpv.linearize follows that slope.']);
    end
end
