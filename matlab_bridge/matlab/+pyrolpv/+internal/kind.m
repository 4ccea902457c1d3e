function [name, is_velocity, fitted] = kind(m)
    % KIND  'model', or else the field form; whether it is of increments; the fitted model.
    [name, is_velocity, fitted] = deal('model', false, m);
    if m.format_version > 1 && isfield(m, 'form')
        [name, is_velocity, fitted] = deal(m.form, isfield(m, 'p_weights'), m.model);
    end
end
