function [v, solved] = newton(evaluate, v)
    % NEWTON  Newton's method from V, for equations and unknowns of size one. EVALUATE gives the
    %   misses, their Jacobian, and how large each may stay. model/newton.py is the twin of this.
    [misses, J, allowed] = evaluate(v);
    for iteration = 1:60
        solved = all(abs(misses) <= allowed & isfinite(misses));
        if solved || isempty(v) || ~all(isfinite(J(:)))
            return
        end
        % An integrator's direction is left alone: dividing by rounding would throw v far away.
        step = pinv(J, 1e-12 * max(1, norm(J))) * misses;
        before = norm(misses);
        for share = 0.5.^(0:24)
            trial = v - share * step;
            [misses, J, allowed] = evaluate(trial);
            if norm(misses) < before
                break
            end
        end
        if ~(norm(misses) < before)
            return
        end
        v = trial;
    end
end
